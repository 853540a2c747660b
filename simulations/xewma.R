# For one variable, spc has a function of its own. Its limit is in standard deviations, and its shift is not squared.
library(spc)

cases <- read.csv(file("stdin"))
values <- mapply(xewma.arl, l = cases$lambda, c = sqrt(cases$threshold), mu = cases$shift, sided = "two")
write.csv(data.frame(value = values), row.names = FALSE)
