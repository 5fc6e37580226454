# The arguments of rspde.matern() that are rSPDE's, or that concern priors.

inla_arguments <- c(
  "nu.upper.bound", "B.sigma", "B.range", "B.tau", "B.kappa", "parameterization", "start.nu",
  "start.theta", "start.lstd.dev", "start.lrange", "start.ltau", "start.lkappa", "prior.nu",
  "theta.prior.mean", "theta.prior.prec", "prior.std.dev.nominal", "prior.range.nominal",
  "prior.kappa.mean", "prior.tau.mean", "prior.kappa", "prior.tau", "prior.range", "prior.std.dev",
  "prior.theta.param", "prior.nu.dist", "nu.prec.inc", "type.rational.approx", "debug", "shared_lib"
)

# The dots of rspde.matern(), which take only these and rSPDE's name for `m`.
read_inla_arguments <- function(...) {
  given <- list(...)
  known <- (names(given) %||% character(length(given))) %in% c(inla_arguments, "rspde.order")
  do.call(check_dots_empty, given[!known])
  given <- without_null(given)
  Map(check_inla_argument, given, names(given))
}

check_inla_argument <- function(x, name) {
  choices <- list(
    parameterization = c("spde", "matern", "matern2"), prior.theta.param = c("theta", "spde"),
    prior.nu.dist = c("beta", "lognormal"),
    type.rational.approx = c("brasil", "chebfun", "chebfunLB")
  )
  if (name %in% names(choices)) {
    return(check_choice(x, choices[[name]], name))
  }
  if (inherits(x, "Matrix")) x <- as.matrix(x)
  switch(sub("^(B)[.].*|^(start[.]l).*", "\\1\\2", name),
    B = , theta.prior.prec = , theta.prior.mean = , start.theta = {
      check_numbers(x, name, "be finite numbers", NULL)
      x
    },
    start.l = check_numbers(x, name, "be one finite number", 1),
    prior.nu = check_named_numbers(x, name, c("mean", "prec", "logscale"), "loglocation"),
    prior.kappa = , prior.tau = , prior.range = ,
    prior.std.dev = check_named_numbers(x, name, "sdlog", "meanlog"),
    rspde.order = check_count(x, name, min = 0, max = 12), debug = check_flag(x, name),
    shared_lib = x, check_positive(x, name)
  )
}

check_named_numbers <- function(x, name, positive, any) {
  if (!is.list(x) || !all((names(x) %||% character(length(x))) %in% c(positive, any))) {
    abort("`", name, "` must be a list with some of ", quoted(c(any, positive)), ".")
  }
  Map(x, names(x), f = function(value, part) {
    label <- paste0(name, "$", part)
    if (part == any) {
      check_numbers(value, label, "be one number", 1)
    } else {
      check_positive(value, label)
    }
  })
}

check_field_prior <- function(prior) {
  prior <- check_prior(prior)
  other <- setdiff(names(prior$given), c("range", "sigma", "nu"))
  if (length(other) > 0) {
    abort("A field has no `", other[1], "`. Give its prior in `rspde.fit(prior = )`.")
  }
  prior
}

# The settings of a fit, with the priors of its fields moved into its own.
with_field_priors <- function(settings) {
  fields <- fields_of(settings$template)
  meant <- unlist(lapply(fields, function(field) names(field$given$inla)))
  if (length(meant) > 0) {
    abort(
      "`", meant[1], "` of `rspde.matern()` serves only INLA and inlabru. Leave it out of a model ",
      "for `rspde.fit()`, and give priors with `rspde.prior()`.",
      class = "fracspde_unsupported_error"
    )
  }
  own <- unique(lapply(fields, function(field) field$given$prior))
  if (length(without_null(own)) == 0) {
    return(settings)
  }
  both <- intersect(names(own[[1]]$given), names(settings$prior$given))
  differs <- function(name) !identical(own[[1]]$given[[name]], settings$prior$given[[name]])
  if (length(own) > 1 || any(vapply(both, differs, NA))) {
    abort(
      "A fit has one prior for all its fields, but these differ. Give it in `rspde.fit()` alone."
    )
  }
  settings$prior <- utils::modifyList(own[[1]], as.list(unclass(settings$prior)))
  settings$template <- sum_of(lapply(fields, function(field) {
    field$given$prior <- field$prior <- NULL
    field
  }))
  settings
}
