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

# Several blocks as one, or NULL.
merge_blocks <- function(...) {
  blocks <- unname(without_null(list(...)))
  if (length(blocks) == 0) {
    return(NULL)
  }
  columns <- setdiff(names(blocks[[1]]), "transform")
  joined <- sapply(
    columns, function(name) unname(unlist(lapply(blocks, `[[`, name))), simplify = FALSE
  )
  c(joined, list(transform = block_diagonal(lapply(blocks, `[[`, "transform"))))
}

# A block without the parameters of some `names`, or NULL.
without_parameters <- function(block, names) {
  kept <- !block$name %in% names
  if (any(kept)) {
    found <- lapply(block[names(block) != "transform"], `[`, kept)
    c(found, list(transform = block$transform[kept, kept, drop = FALSE]))
  }
}

block_diagonal <- function(blocks) {
  owner <- rep(seq_along(blocks), vapply(blocks, nrow, 0L))
  whole <- matrix(0, length(owner), length(owner))
  whole[outer(owner, owner, `==`)] <- as.numeric(unlist(blocks))
  whole
}

# Estimates are reported on the scale of a link: the logarithm for a positive parameter, the inverse
# hyperbolic tangent for a correlation, the logit for a share, and for a positive `rho` the
# logarithm of its timescale.
is_logarithm <- function(kind) {
  plain <- c("coefficient", "H", "power", "effect", "cut", "modifier", "loading")
  !(kind %in% c(plain, "timescale") | is_correlation(kind) | is_share(kind))
}

is_share <- function(kind) kind %in% c("probability", "mixing")

# The modifier whose effect each of a family's parameters is, or "".
modifier_of <- function(names) {
  names <- as.character(names)
  ifelse(grepl("^(dispersion|zero):", names), sub(":.*", "", names), "")
}

# The one among the `names` of a family's parameters that a modifier moves, or NA.
modified_parameter <- function(modifier, names) {
  moved <- c("sigma.e", "dispersion", "size", "sdlog", "scale", "precision")
  intersect(if (modifier == "zero") "zero" else moved, names)[1]
}

# The kind of each of a family's parameters, as far as its link goes.
family_links <- function(names) {
  kinds <- replace(names, names == "zero", "probability")
  replace(kinds, grepl("[|]|^cut[.]", names) | modifier_of(names) != "", "cut")
}

is_correlation <- function(kind) kind %in% c("cor", "signed")

# A vector of values, or a matrix with a row for each `kind`, from the scale of the link.
from_link <- function(values, kind) {
  values[is_logarithm(kind)] <- exp(values[is_logarithm(kind)])
  values[is_correlation(kind)] <- tanh(values[is_correlation(kind)])
  values[is_share(kind)] <- stats::plogis(values[is_share(kind)])
  values[kind == "timescale"] <- exp(-exp(-values[kind == "timescale"]))
  values
}

to_link <- function(values, kind) {
  values[is_logarithm(kind)] <- log(values[is_logarithm(kind)])
  values[is_correlation(kind)] <- atanh(values[is_correlation(kind)])
  values[is_share(kind)] <- stats::qlogis(values[is_share(kind)])
  values[kind == "timescale"] <- -log(-log(values[kind == "timescale"]))
  values
}

# The derivative of from_link(), where it gives these `values`.
link_slope <- function(values, kind) {
  slopes <- ifelse(is_logarithm(kind), values, ifelse(is_correlation(kind), 1 - values^2, 1))
  slopes[is_share(kind)] <- (values * (1 - values))[is_share(kind)]
  replace(slopes, kind == "timescale", -(values * log(abs(values)))[kind == "timescale"])
}

wald_limits <- function(estimate, se, level, df = Inf) {
  tails <- c(1 - level, 1 + level) / 2
  limits <- estimate + outer(se * stats::qt(tails[2], df), c(-1, 1))
  labels <- paste(format(100 * tails, trim = TRUE, digits = 3), "%")
  dimnames(limits) <- list(names(estimate), labels)
  limits
}

effects_block <- function(problem) {
  beta <- problem$start$effects
  parameter_block(problem$effects[problem$kept], "effect", beta, beta - 50, beta + 50)
}
