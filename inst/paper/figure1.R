# Figure 1 of Bolin and Kirchner: the errors of the approximations in the Matérn covariance on the
# whole plane, without a mesh, for a range of 1 and distances up to 2.
# Usage: Rscript figure1.R [output.csv]
library(fracspde)
output <- c(commandArgs(TRUE), "figure1.csv")[1]
mesh <- rspde.lattice(0:1, 0:1)
distances <- seq(0, 2, by = 0.005)

# What a method puts in place of lambda^-(nu + 1). The mesh plays no part in it.
spectrum_of <- function(nu, method, m = NULL) {
  model <- rspde.matern(mesh, nu, range = 1, sigma = 1, m = m, method = method)
  fields <- fracspde:::field_specs(model)
  function(lambda) fracspde:::rust("describe", fields = fields, lambda = lambda)[[1]]$spectrum
}

# The Hankel transform by the trapezoid rule. The nodes are logarithmic near zero and even further
# out, where a smooth window ends the oscillation.
covariance_of <- function(spectrum, nu) {
  steps <- seq(-20, 160, by = 0.25)
  t <- log1p(exp(steps))
  weights <- 0.25 * plogis(steps) * t * besselJ(t, 0) * exp(-(t / 100)^8)
  scaled <- sqrt(8 * nu) * distances[-1]
  apart <- colSums(weights * matrix(spectrum(1 + outer(t, scaled, `/`)^2), length(t))) / scaled^2
  squares <- exp(seq(-40, 250, by = 0.25))
  2 * nu * c(0.125 * sum(spectrum(1 + squares) * squares), apart)
}

errors_at <- function(nu) {
  scaled <- sqrt(8 * nu) * distances[-1]
  exact <- c(1, 2^(1 - nu) / gamma(nu) * scaled^nu * besselK(scaled, nu))
  stopifnot(max(abs(covariance_of(function(lambda) lambda^-(nu + 1), nu) - exact)) < 1e-8)
  spectra <- list(
    "m = 1" = spectrum_of(nu, "operator", 1), "m = 2" = spectrum_of(nu, "operator", 2),
    "m = 3" = spectrum_of(nu, "operator", 3), quadrature = spectrum_of(nu, "quadrature", 11),
    markov = spectrum_of(nu, "markov")
  )
  errors <- vapply(spectra, covariance_of, exact, nu = nu) - exact
  weights <- ifelse(distances %in% c(0, 2), 0.5, 1)
  data.frame(
    nu = nu, method = names(spectra),
    L2 = signif(sqrt(colSums(weights * errors^2) / sum(weights * exact^2)), 4),
    sup = signif(apply(abs(errors), 2, max), 4)
  )
}

write.csv(do.call(rbind, lapply(seq(2, 58) / 20, errors_at)), output, row.names = FALSE)
