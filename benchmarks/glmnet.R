# R's glmnet as a peer, driven by peers.py. Each line of input is one request:
#   task family file rows columns count
# where the file holds y and then x, column by column, as doubles. Each gets one line of output.
suppressMessages(library(glmnet))

seconds <- function(code) {
  began <- Sys.time()
  force(code)
  as.numeric(Sys.time() - began, units = "secs")
}

# One resample as wmfstats treats it: distinct rows with weights, screening, a ridge, and the path.
adaptive_path <- function(x, y, family) {
  n <- nrow(x)
  counts <- tabulate(sample.int(n, n, replace = TRUE), n)
  rows <- which(counts > 0)
  w <- counts[rows] / n
  x <- x[rows, , drop = FALSE]
  y <- y[rows]
  if (ncol(x) >= n) {
    variances <- crossprod(x^2, w) - crossprod(x, w)^2
    scores <- crossprod(x, w * (y - sum(w * y)))^2 / variances
    x <- x[, order(scores, decreasing = TRUE)[seq_len(n %/% 2)]]
  }
  pilot <- glmnet(x, y, family, weights = w, alpha = 0, lambda = 1 / n)$beta[, 1]
  glmnet(x, y, family, weights = w, penalty.factor = 1 / pmax(abs(pilot), 1e-12))
}

tasks <- list(
  paths = function(x, y, family, count) seconds(for (i in seq_len(count)) adaptive_path(x, y, family)),
  cv = function(x, y, family, count) median(replicate(count, seconds(cv.glmnet(x, y, family = family)))),
  # The first `count` rows train, and the others are predicted at lambda.min and at lambda.1se.
  predict = function(x, y, family, count) {
    fit <- cv.glmnet(x[seq_len(count), ], y[seq_len(count)], family = family)
    c(predict(fit, x[-seq_len(count), ], s = c(fit$lambda.min, fit$lambda.1se), type = "response"))
  },
  select = function(x, y, family, count) {
    fit <- cv.glmnet(x, y, family = family)
    as.integer(c(coef(fit, "lambda.min")[-1], coef(fit, "lambda.1se")[-1]) != 0)
  }
)

input <- file("stdin", "r")
while (length(line <- readLines(input, 1)) > 0) {
  request <- strsplit(line, "\t")[[1]]
  shape <- as.integer(request[4:5])
  data <- matrix(readBin(request[3], "double", prod(shape)), shape[1])
  set.seed(1)
  answer <- suppressWarnings(tasks[[request[1]]](data[, -1], data[, 1], request[2], as.integer(request[6])))
  cat(format(answer, digits = 15), "\n")
  flush(stdout())
}
