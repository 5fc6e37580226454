# Whether Laplace's approximation has been misled by zeros.
#
# It weighs a zero at the mode of the terms, where a rough term of huge variance costs next to
# nothing. The normal distribution round that mode then expects far more than was observed.

most_expected <- 20
# Terms with smaller standard deviations cannot give such a factor.
least_doubtful_sd <- sqrt(2 * log(most_expected))

may_be_misled <- function(fit, problem) {
  spreads <- exp(fit$parameters$estimate[fit$parameters$kind %in% c("sigma", "sd")])
  problem$family$family %in% c("poisson", "nbinom", "tweedie") && all(
    is.null(problem$family[["process"]]), is.null(problem$separation),
    mean(problem$response == 0) > 0.5, sum(spreads^2) > least_doubtful_sd^2
  )
}

laplace_concern <- function(fit, run, problem) {
  if (!may_be_misled(fit, problem)) {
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
