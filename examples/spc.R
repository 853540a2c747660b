# R spc as a program for `mewma-validate verify --command "Rscript examples/spc.R"`.
# A number after the file's name is spc's r. On Debian, install spc with: apt-get install r-cran-spc
library(spc)

nodes <- commandArgs(trailingOnly = TRUE)
settings <- if (length(nodes)) list(r = as.integer(nodes)) else list()
cases <- read.csv(file("stdin"))

cat("value\n")
for (row in seq_len(nrow(cases))) {
  case <- cases[row, ]
  # spc's delta is the squared distance.
  arguments <- c(list(l = case$lambda, cE = case$threshold, p = case$p, delta = case$shift^2), settings)
  value <- switch(case$measure,
    "zero-state" = do.call(mewma.arl, arguments),
    "conditional" = do.call(mewma.ad, c(arguments, type = "cond")),
    "cyclical" = do.call(mewma.ad, c(arguments, type = "cycl")),
    stop("spc has no ", case$measure, " ARL")
  )
  cat(sprintf("%.15g\n", value))
  flush(stdout())  # each row then gets the whole timeout
}
