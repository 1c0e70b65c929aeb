# R's intervals and their names: Rscript cut.R > cut.json
x <- c(0, 0.3, 2.5, 1, 1, 42, 3.3, 1000.5, 1001, 5, 20, 1500)
terms <- c(
  "cut(x, 3)", "cut(x, 4, right=FALSE, dig.lab=5)", "cut(x, c(5, 0, 1, 2000))",
  "cut(x, c(-Inf, 1, 1000.7, 1001, Inf))", "cut(x, c(0, 1, Inf), include.lowest=TRUE)",
  "cut(x, breaks=c(0, 5, 1500), right=F, include.lowest=T)", "cut(x, seq(0, 1500, by=500))",
  "cut(x, quantile(x), include.lowest=TRUE)", "cut(log(x + 1), 3, labels=c('lo', 'mid', 'hi'))",
  "cut(x, c(-1, 1, 5, 2000), labels=c('out', 'in', 'out'))", "base::cut(-x, 2)"
)
values <- lapply(setNames(terms, terms), function(term) {
  found <- droplevels(eval(parse(text = term)))
  list(levels = levels(found), rows = as.character(found))
})
cat(jsonlite::toJSON(list(x = x, terms = values), digits = 12, na = "null"))
