# Fits bym2.cpp, in the working folder, to areas.csv and precision.csv. Its argument is TMB's framework.
# Prints the seconds, without compiling.
suppressMessages(library(TMB))
if (!file.exists(dynlib("bym2"))) compile("bym2.cpp", flags = "-O3", framework = commandArgs(TRUE)[1])
dyn.load(dynlib("bym2"))
areas <- read.csv("areas.csv")
entries <- read.csv("precision.csv")
precision <- as(Matrix::sparseMatrix(entries$i + 1, entries$j + 1, x = entries$x), "TsparseMatrix")
data <- list(cases = areas$cases, log_expected = log(areas$expected), precision = precision)
zeros <- rep(0, nrow(areas))
start <- list(intercept = 0, log_sigma = log(0.3), logit_rho = 0, field = zeros, log_risk = zeros)
seconds <- system.time({
  model <- MakeADFun(data, start, random = c("intercept", "field", "log_risk"), DLL = "bym2", silent = TRUE)
  mode <- nlminb(model$par, model$fn, model$gr)
  found <- summary(sdreport(model), "random")
})[["elapsed"]]
write.csv(found[rownames(found) == "log_risk", ], "fit.csv", row.names = FALSE)
cat("\n", seconds, "\n")
