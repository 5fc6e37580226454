# Whether Laplace's approximation has been misled by zeros, or by single trials.
#
# The approximation evaluates a zero at the mode of the terms, where a rough term of huge variance
# costs almost nothing. The normal distribution at that mode then expects far more than was seen.

most_expected <- 20
# Terms with smaller standard deviations cannot give such a factor.
least_doubtful_sd <- sqrt(2 * log(most_expected))

is_misled <- function(run, problem) {
  !is.null(binary_concern(run, problem) %||% zeros_concern(run, problem))
}

may_be_misled <- function(run, problem) {
  values <- link_values(run$theta, run$table, problem$terms)
  spreads <- exp(values[run$table$kind %in% c("sigma", "sd")])
  problem$family$family %in% c("poisson", "nbinom", "tweedie") && all(
    is.null(problem$family[["process"]]), is.null(problem$separation),
    mean(problem$response == 0) > 0.5, sum(spreads^2) > least_doubtful_sd^2
  )
}

zeros_concern <- function(run, problem) {
  if (!may_be_misled(run, problem)) {
    return(NULL)
  }
  all <- seq_along(run$eta)
  some <- spread_over(all, 2000)
  whole <- sample_problem(problem, run, all)
  variances <- krige_run(run, whole, take_fit_rows(problem$rows, some))$variances
  means <- exp(run$eta[some])
  if (sum(means * exp(variances / 2)) > most_expected * sum(means)) {
    paste0(
      "Most responses are zero, and Laplace's approximation overrates a rough term there: the fit ",
      "expects over ", most_expected, " times what was observed. Its variances and intercept are ",
      "not reliable. Give them priors with `rspde.prior()`, pool the rows, or fit the points ",
      "themselves with `rspde.lgcp()`."
    )
  }
}

# Laplace's approximation fails where the terms are large enough to decide each binary outcome.
binary_concern <- function(run, problem) {
  y <- problem$response
  if (problem$family$family != "binomial" || !all(y %in% 0:1) || length(problem$terms) == 0) {
    return(NULL)
  }
  if (mean(abs(y - problem$family$linkinv(run$eta))) < 0.12 * stats::var(y)) {
    words <- if (is.null(run$table$model)) c("model", "random") else c("field", "sigma")
    paste0(
      "The ", words[1], " gives almost complete separation of successes from failures, so its ",
      "variance and the fixed effects are not reliable. Give `", words[2], "` a prior with ",
      "`rspde.prior()`."
    )
  }
}
