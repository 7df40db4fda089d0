"""The one-page report of a study. Each analysis gives a `Section`, and `page` puts them together."""
