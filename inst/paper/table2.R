# The errors of Table 2 of Bolin and Kirchner: covariances between the middle of the unit square and
# every node, against the Matérn function, in per cent.
# Usage: Rscript table2.R [output.csv]
library(fracspde)
output <- c(commandArgs(TRUE), "table2.csv")[1]

cases <- data.frame(
  side = rep(c(57, 85, 115), each = 6), beta = c(0.75, 0.75, 0.75, 2, 3, 4), m = c(1:3, 1, 1, 1),
  printed = c(
    1.849, 1.339, 1.415, 2.259, 2.173, 2.147,
    1.720, 0.757, 0.807, 0.953, 0.928, 0.921,
    1.559, 0.526, 0.501, 0.509, 0.498, 0.494
  )
)

error_of <- function(side, beta, m) {
  axis <- seq(0, 1, length.out = side)
  nodes <- as.matrix(expand.grid(axis, axis))
  nu <- 2 * beta - 1
  model <- rspde.matern(rspde.lattice(axis, axis), nu, 0.1, 1, m = m, method = "operator")
  scaled <- pmax(model$kappa * sqrt(rowSums((nodes - 0.5)^2)), 1e-12)
  exact <- 2^(1 - nu) / gamma(nu) * scaled^nu * besselK(scaled, nu)
  100 * sqrt(sum((rspde.covariance(model, nodes, cbind(0.5, 0.5)) - exact)^2) / sum(exact^2))
}

cases$found <- round(mapply(error_of, cases$side, cases$beta, cases$m), 3)
write.csv(cases, output, row.names = FALSE)
