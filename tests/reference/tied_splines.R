# Splines of tied columns, in R 4.3 or later: Rscript tied_splines.R > tied_splines.json
library(splines)
stopifnot(getRversion() >= "4.3")
dose <- c(rep(0, 12), round(exp(seq(-1, 3, length.out = 18)), 2))
d <- data.frame(dose = dose, ceiling = 100 - dose, both = pmin(dose, 2),
                middle = c(-5:-1, rep(0, 16), 1:9))
terms <- c(
  "ns(dose, 3)", "ns(dose, 6)", "ns(ceiling, 3)", "ns(both, 3)", "ns(both, 4)", "ns(middle, 4)",
  "ns(dose, 3, Boundary.knots=c(0, 15))", "bs(dose, df=5)", "bs(ceiling, df=6)",
  "bs(both, df=4, degree=1)"
)
values <- lapply(setNames(terms, terms), function(term) {
  unname(matrix(suppressWarnings(eval(parse(text = term), d)), nrow(d)))
})
cat(jsonlite::toJSON(list(data = as.list(d), terms = values), digits = 10))
