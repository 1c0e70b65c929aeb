# R's values for the functions that formulas offer: Rscript functions.R > functions.json
library(splines)
d <- data.frame(a = c(0.3, 2.5, 1.1, 4.2, 3.3, 0.9, 5.6, 2.2), b = c(2, 1, 3, 2, 5, 4, 1, 3),
                z = c(1, NA, 3, 0.5, NA, 2, 7, 1.5))
terms <- c(
  "pmax(a, b, 3)", "pmin(a, b, a * b, 2.4)", "pmax(a, z, na.rm=TRUE)", "pmin(a, z)", "log(a, 2)",
  "log(a, base=10)", "I(a - mean(a, trim=0.2))", "I(a / sd(a, na.rm=T))", "I(a - median(a))",
  "ifelse(b > 2, z, 0)", "ifelse(z > 1, a, b)", "ifelse(test=a > 1, yes=b, no=NA)", "ceiling(a)",
  "floor(a)", "abs(a - 2)", "round(a / 3, 1)", "scale(a, center=FALSE)", "scale(a, 1, 2)",
  "poly(a, 3)", "poly(a, degree=2, raw=TRUE)", "bs(a)", "bs(a, df=5)", "bs(a, knots=2, degree=2)",
  "bs(a, knots=c(1, 3), Boundary.knots=c(0, 6))", "ns(a)", "ns(a, 3)", "ns(a, knots=c(1, 3))",
  "ns(a, df=2, Boundary.knots=c(1, 4))"
)
values <- lapply(setNames(terms, terms), function(term) {
  unname(matrix(eval(parse(text = term), d), nrow(d)))
})
cat(jsonlite::toJSON(list(data = as.list(d), terms = values), digits = 12, na = "null"))
