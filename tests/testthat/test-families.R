fit_response <- function(z, family, formula = z ~ a, ...) {
  d <- family_data(poisson())
  d$z <- if (is.function(z)) z(d) else z
  rspde.fit(formula, d, ~ x + y, known_field(), family, ...)
}

test_that("a response outside a family's support is refused by its row", {
  with_row <- function(value) function(d) replace(d$z + 1, 7, value)
  for (family in test_families[4:7]) {
    expect_refusal(fit_response(with_row(-1), family), "negative in row 7")
    expect_refusal(fit_response(with_row(Inf), family), "row 7")
  }
  expect_refusal(fit_response(with_row(2.5), poisson()), "fractional in row 7")
  expect_refusal(fit_response(with_row(2.5), rspde.nbinom()), "fractional in row 7")
  expect_refusal(fit_response(with_row(0), Gamma("log")), "zero in row 7")
  expect_refusal(fit_response(function(d) d$z, binomial()), "above 1")
  expect_refusal(fit_response(0.5, binomial()), "fractional number of successes")
  expect_refusal(fit_response(function(d) d$z, binomial(), cbind(z, 2 - z) ~ a), "negative count")
  expect_refusal(fit_response("yes", binomial()), "must be 0 or 1")
})

test_that("zeros, separation and a missing field are named", {
  for (family in test_families[-5]) expect_refusal(fit_response(0, family), "all zeros")
  expect_refusal(fit_response(1, binomial()), "all successes")
  for (family in test_families[1:3]) {
    expect_refusal(fit_response(function(d) d$a > 0.2, family), "complete separation.*`a`")
  }
  for (family in test_families[c("logit", "poisson", "tweedie")]) {
    zeros <- function(d) (d$w < 4) * (if (family$family == "tweedie") d$z * exp(d$o) else d$z > 0)
    found <- capture_warnings(fit_response(zeros, family, z ~ a + factor(w)))
    expect_match(found, "separation.*errors of `factor\\(w\\)4` mean", all = FALSE)
  }
  d <- family_data(binomial(), sigma = 0)
  expect_warning(fit_family(binomial(), d), "no spatial correlation", class = "fracspde_warning")
})

test_that("families and their settings are checked", {
  expect_refusal(fit_response(1, Gamma()), "Gamma\\(link = \"log\"\\)")
  expect_refusal(fit_response(1, quasipoisson()), "`family` must be")
  expect_refusal(fit_response(1, poisson(), sigma.e = 1), "`sigma.e` is for Gaussian")
  expect_refusal(fit_response(1, poisson(), REML = TRUE), "`REML` is for Gaussian")
  expect_refusal(rspde.tweedie(2), "`power`")
  expect_refusal(rspde.nbinom(-1), "`size`")
  expect_equal(coef(fit_response(function(d) d$z, rspde.nbinom(3)), "family"), c(size = 3))
  expect_length(coef(fit_response(function(d) d$z, "poisson", z ~ 0)), 0)
})

test_that("binomial data mean the same in each of glm's forms", {
  d <- family_data(binomial())
  fit <- fit_family(binomial(), d, known_field())
  paired <- rspde.fit(cbind(z * w, w - z * w) ~ a + offset(o), d, ~ x + y, known_field(), binomial)
  expect_equal(logLik(paired), logLik(fit))
  long <- d[rep(seq_len(nrow(d)), d$w), ]
  long$z <- factor(sequence(d$w) <= round(long$z * long$w), labels = c("no", "yes"))
  single <- rspde.fit(z ~ a, long, ~ x + y, known_field(), "binomial", offset = o)
  expect_close(coef(single), coef(fit), 0.005)
  expect_close(as.numeric(logLik(fit) - logLik(single)), sum(lchoose(d$w, d$z * d$w)), 0.002)
})

test_that("the Tweedie density and distribution equal their definition", {
  for (power in c(1.05, 1.5, 1.95)) {
    for (dispersion in c(0.01, 3)) {
      y <- c(if (dispersion > 1) 0, 1.8, 2, 2.3)
      found <- rust("forecast",
        family = family_spec(rspde.tweedie(), c(dispersion = dispersion, power = power)), y = y,
        mean = log(2) + 0 * y, sd = 0 * y, trials = 1 + 0 * y, probabilities = numeric()
      )
      density <- function(y) tweedie_density(y, 2, dispersion, power, 1:2600)
      expect_close(found[3, ], log(density(y)), 1e-8)
      expect_close(
        diff(tweedie_tail(c(1.8, 2), 2, dispersion, power, TRUE)), integrate(density, 1.8, 2)$value,
        1e-7
      )
    }
  }
})
