# streamci run --abs-tol 0.01 -- Rscript sampler.R
input <- file("stdin", "r")
while (length(line <- readLines(input, 1)) && startsWith(line, "need ")) {
  request <- strsplit(line, " ")[[1]]
  n <- as.numeric(request[2])
  set.seed(as.integer(request[3]))
  days <- rexp(n, 1 / 2) + pmax(rexp(n, 1 / 3), rexp(n, 1 / 2))
  writeLines(c(sprintf("%.17g", days), paste("end", request[4])))
  flush(stdout())
}
