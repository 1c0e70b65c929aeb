# R's glmnet and susieR as peers, driven by peers.py. Each line of input is one request:
#   task family file rows columns count
# where the file holds y and then x, column by column, as doubles. Each gets one line of output.
suppressMessages(library(glmnet))

# Processor time, which other work on the machine does not inflate. NaN if glmnet refuses the data.
seconds <- function(code) {
  tryCatch(sum(system.time(code, gcFirst = FALSE)[1:2]), error = function(e) NaN)
}

tasks <- list(
  cv = function(x, y, family, count) median(replicate(count, seconds(
    cv.glmnet(x, y, family = family, type.multinomial = "grouped")
  ))),
  # The first `count` rows train, and the others are predicted at lambda.min and at lambda.1se.
  predict = function(x, y, family, count) {
    fit <- cv.glmnet(x[seq_len(count), ], y[seq_len(count)], family = family)
    c(predict(fit, x[-seq_len(count), ], s = c(fit$lambda.min, fit$lambda.1se), type = "response"))
  },
  select = function(x, y, family, count) {
    fit <- cv.glmnet(x, y, family = family)
    as.integer(c(coef(fit, "lambda.min")[-1], coef(fit, "lambda.1se")[-1]) != 0)
  },
  # susieR's 95% credible sets: each one's columns, counted from 1, and then a 0.
  susie = function(x, y, family, count) {
    c(unlist(lapply(suppressMessages(susieR::susie(x, y))$sets$cs, function(set) c(set, 0))), 0)
  }
)

input <- file("stdin", "r")
while (length(line <- readLines(input, 1)) > 0) {
  request <- strsplit(line, "\t")[[1]]
  shape <- as.integer(request[4:5])
  data <- matrix(readBin(request[3], "double", prod(shape)), shape[1])
  set.seed(1)
  response <- if (request[2] == "cox") 1:2 else 1
  y <- if (request[2] == "cox") cbind(time = data[, 1], status = data[, 2]) else data[, 1]
  answer <- suppressWarnings(tasks[[request[1]]](data[, -response], y, request[2], as.integer(request[6])))
  cat(format(answer, digits = 15), "\n")
  flush(stdout())
}
