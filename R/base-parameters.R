# Blocks of the optimiser's parameters, as terms and families declare them.

# `direction` is how far each moves when all standard deviations grow by a factor of e, and
# `transform` takes the block to the user's basis. A parameter that `vanishes` is the logarithm of
# a standard deviation that may be zero.
parameter_block <- function(name, kind, start, lower, upper, direction = 0, vanishes = FALSE) {
  list(
    name = name, kind = rep(kind, length(name)), start = start, lower = lower, upper = upper,
    direction = direction + 0 * start, vanishes = rep(vanishes, length(name)),
    transform = diag(length(name))
  )
}

# Standard deviations of effects whose columns have unit size, which start at `start`.
deviation_block <- function(name, start) {
  level <- rep(log(start), length(name))
  parameter_block(name, "sd", level, level + log(1e-5), level + log(1e7), 1, vanishes = TRUE)
}

block_diagonal <- function(blocks) {
  owner <- rep(seq_along(blocks), vapply(blocks, nrow, 0L))
  whole <- matrix(0, length(owner), length(owner))
  whole[outer(owner, owner, `==`)] <- as.numeric(unlist(blocks))
  whole
}

# Estimates are reported on the scale of a link: the logarithm for a positive parameter, the inverse
# hyperbolic tangent for a correlation, and for a positive `rho` the logarithm of its timescale.
is_logarithm <- function(kind) {
  !kind %in% c("coefficient", "H", "power", "effect", "cor", "signed", "timescale")
}

is_correlation <- function(kind) kind %in% c("cor", "signed")

# A vector of values, or a matrix with a row for each `kind`, from the scale of the link.
from_link <- function(values, kind) {
  values[is_logarithm(kind)] <- exp(values[is_logarithm(kind)])
  values[is_correlation(kind)] <- tanh(values[is_correlation(kind)])
  values[kind == "timescale"] <- exp(-exp(-values[kind == "timescale"]))
  values
}

to_link <- function(values, kind) {
  values[is_logarithm(kind)] <- log(values[is_logarithm(kind)])
  values[is_correlation(kind)] <- atanh(values[is_correlation(kind)])
  values[kind == "timescale"] <- -log(-log(values[kind == "timescale"]))
  values
}

# The derivative of from_link(), where it gives these `values`.
link_slope <- function(values, kind) {
  slopes <- ifelse(is_logarithm(kind), values, ifelse(is_correlation(kind), 1 - values^2, 1))
  replace(slopes, kind == "timescale", -(values * log(abs(values)))[kind == "timescale"])
}

wald_limits <- function(estimate, se, level, df = Inf) {
  tails <- c(1 - level, 1 + level) / 2
  limits <- estimate + outer(se * stats::qt(tails[2], df), c(-1, 1))
  labels <- paste(format(100 * tails, trim = TRUE, digits = 3), "%")
  dimnames(limits) <- list(names(estimate), labels)
  limits
}
