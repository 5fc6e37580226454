# What a grouping adds to the time of a fit, and fits without a field beside lme4 and mgcv. All are
# ratios within one run on two threads.
#
#   Rscript inst/bench/terms.R [sites] [patience]
#
# There are 20,000 sites by default, and half as many groups. A fit that is still running after
# `patience` seconds (1200) is stopped, and its ratio is then a lower bound. A peer that is not
# installed is skipped.

library(fracspde)
arguments <- as.numeric(commandArgs(TRUE))
sites <- if (length(arguments) < 1) 20000 else arguments[1]
patience <- if (length(arguments) < 2) 1200 else arguments[2]
if (!isTRUE(sites >= 100 && patience > 0)) stop("Give at least 100 sites, and a positive patience.")
groups <- sites %/% 2
sites <- 2 * groups
options(fracspde.progress = FALSE)
Sys.setenv(OMP_NUM_THREADS = 2, OPENBLAS_NUM_THREADS = 1)
set.seed(1)

line <- function(label, ...) cat(sprintf("%-46s", label), sprintf(...), "\n")

# Each fit has a process of its own, so that none finds the mesh or the ordering of another. The
# result has its `seconds`, its `loglik` and our `evaluations`, and is NULL if it was stopped.
timed <- function(package, fitter, formula, data, ...) {
  work <- function(package, fitter, formula, data, settings) {
    options(fracspde.threads = 2, fracspde.progress = FALSE)
    library(package, character.only = TRUE)
    fitter <- getExportedValue(package, fitter)
    if ("s" %in% all.names(formula)) loadNamespace("mgcv")
    # What a package loads on its first use is no part of a fit.
    first <- data.frame(z = sin(1:40), a = cos(3 * 1:40), g = gl(8, 5))
    if (package == "fracspde") fitter(z ~ a + (1 | g), first, model = NULL)
    if (package == "lme4") lme4::lmer(z ~ a + (1 | g), first)
    if (package == "mgcv") fitter(z ~ s(a), data = first)
    settings <- c(list(formula, data = quote(data)), settings)
    seconds <- system.time(fit <- do.call(fitter, settings))[["elapsed"]]
    ours <- package == "fracspde"
    list(
      seconds = seconds, loglik = as.numeric(stats::logLik(fit)),
      evaluations = if (ours) fit$evaluations, failed = ours && !fit$converged
    )
  }
  tryCatch(
    callr::r(work, list(package, fitter, formula, data, list(...)), timeout = patience + 10),
    callr_timeout_error = function(e) NULL
  )
}

ours <- function(...) timed("fracspde", "rspde.fit", ...)

show_ratio <- function(label, above, below, note = "") {
  if (is.null(below)) {
    return(line(label, "no ratio: the fit to divide by was stopped after %.0f s", patience))
  }
  if (is.null(above)) {
    return(line(label, "stopped after %.0f s: over %.1fx", patience, patience / below$seconds))
  }
  if (above$failed || below$failed) note <- paste(note, "(not converged)")
  ratio <- above$seconds / below$seconds
  line(label, "%.3f s / %.3f s: %.2fx%s", above$seconds, below$seconds, ratio, note)
}

points <- function(n) matrix(stats::runif(2 * n), n, dimnames = list(NULL, c("x", "y")))

# Each group has two rows of `loc`.
with_field <- function(label, loc, group) {
  axis <- seq(-0.3, 1.3, length.out = 2 * ceiling(sqrt(sites)))
  truth <- rspde.matern(rspde.lattice(axis, axis), nu = 0.8, range = 0.2, sigma = 1)
  d <- data.frame(loc, g = factor(group))
  d$z <- simulate(truth, loc = loc)[, 1] + stats::rnorm(groups, sd = 0.5)[group] +
    stats::rnorm(sites, sd = 0.3)
  alone <- ours(z ~ 1, d, loc = ~ x + y)
  both <- ours(z ~ 1 + (1 | g), d, loc = ~ x + y)
  note <- sprintf("; %d and %d evaluations", both$evaluations, alone$evaluations)
  show_ratio(label, both, alone, note)
}

# Pairs of sites that follow each other along a winding path, through strips as wide as the sites
# are apart.
neighbouring_pairs <- function(loc) {
  strip <- floor(loc[, "y"] * sqrt(nrow(loc) / 2))
  (order(order(strip, (-1)^strip * loc[, "x"])) + 1) %/% 2
}

cat(sprintf("A field and %d groups / the field alone, %d rows\n", groups, sites))
loc <- points(sites)
twice <- rep(seq_len(groups), 2)
with_field("groups of two neighbouring sites", loc, neighbouring_pairs(loc))
with_field("stations that are visited twice", loc[twice, ], twice)
with_field("groups scattered over the map", loc, sample(twice))

# `...` has the peer's own arguments. Only lme4 has the same likelihood.
against <- function(label, package, fitter, formula, data, family = stats::gaussian(), ...) {
  label <- paste0(fitter, ", ", label)
  if (!nzchar(system.file(package = package))) {
    return(line(label, "%s is not installed", package))
  }
  own <- ours(formula, data, model = NULL, family = family)
  peer <- if (family$family == "gaussian") {
    timed(package, fitter, formula, data, ...)
  } else {
    timed(package, fitter, formula, data, family = family, ...)
  }
  note <- sprintf("; log-likelihood %+.3f from ours", peer$loglik - own$loglik)
  show_ratio(label, peer, own, if (package == "lme4") note else "")
}

d <- data.frame(
  a = stats::rnorm(sites), u = stats::runif(sites), v = stats::runif(sites), g = factor(twice),
  h = factor(sample(rep_len(seq_len(sites %/% 20), sites)))
)
effect <- function(group, sd) stats::rnorm(nlevels(group), sd = sd)[group]
grouped <- effect(d$g, 0.5) + effect(d$h, 0.5) + (0.3 + effect(d$h, 0.3)) * d$a
curved <- sinpi(3 * d$u) + 4 * (d$v - 0.5)^2
d$z <- grouped + stats::rnorm(sites, sd = 0.5)
d$count <- stats::rpois(sites, exp(grouped))
d$curve <- curved + stats::rnorm(sites, sd = 0.5)
d$events <- stats::rpois(sites, exp(curved))

cat(sprintf("A peer / model = NULL, %d rows\n", sites))
against("(1 | g)", "lme4", "lmer", z ~ a + (1 | g), d, REML = FALSE)
against("(1 + a | h)", "lme4", "lmer", z ~ a + (1 + a | h), d, REML = FALSE)
against("(1 | g) + (1 | h)", "lme4", "lmer", z ~ a + (1 | g) + (1 | h), d, REML = FALSE)
against("counts, (1 | g)", "lme4", "glmer", count ~ a + (1 | g), d, stats::poisson())
against("s(u) + s(v)", "mgcv", "gam", curve ~ s(u) + s(v), d, method = "ML")
against("counts, s(u) + s(v)", "mgcv", "gam", events ~ s(u) + s(v), d, stats::poisson(),
  method = "ML"
)
