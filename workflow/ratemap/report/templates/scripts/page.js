// The behaviour that every report has, with or without a map: opening sections, and printing.
for (const button of document.querySelectorAll("[data-opens]")) {
  button.addEventListener("click", () => {
    const section = document.getElementById(button.dataset.opens);
    section.open = true;
    section.scrollIntoView();
    section.querySelector("summary").focus({ preventScroll: true });
  });
}
document.getElementById("print").addEventListener("click", () => print());
