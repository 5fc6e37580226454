assorted <- function(n = 300, seed = 1, field = 0) {
  withr::with_seed(seed, {
    d <- data.frame(x = runif(n), y = runif(n), u = rnorm(n), g = gl(15, 1, n))
    d$gear <- gl(2, 1, n, labels = c("net", "line"))
    eta <- 0.3 + 0.6 * d$u + rnorm(15, sd = 0.5)[d$g] + field * (sin(5 * d$x) + cos(4 * d$y))
    spread <- ifelse(d$gear == "net", 1, 2.5)
    d$normal <- 100 * (eta + rnorm(n, sd = 0.3 * spread))
    d$heavy <- 100 * (eta + 0.5 * rt(n, 4))
    d$share <- rbeta(n, 8 * spread * plogis(eta), 8 * spread * plogis(-eta))
    d$cover <- ifelse(d$share < 0.25, 0, ifelse(d$share > 0.85, 1, d$share))
    d$wins <- rbinom(n, 12, d$share)
    d$grade <- cut(eta + rlogis(n), c(-Inf, -1, 0.3, 1.5, Inf), ordered_result = TRUE)
    d$count <- rnbinom(n, mu = exp(1 + eta), size = 2 * spread)
    d$sparse <- d$count * rbinom(n, 1, plogis(1 + d$u))
    d$amount <- rgamma(n, 3 * spread, 3 * spread / exp(eta))
    d$catch <- random_tweedie(exp(eta), 1.5, 1.4)
    d
  })
}

test_that("families and dispersions have the maxima of glmmTMB, with and without a grouping", {
  skip_if_not_installed("glmmTMB")
  d <- assorted()
  cases <- list(
    list(heavy / 100 ~ u, rspde.student(), glmmTMB::t_family()),
    list(share ~ u, rspde.beta(), glmmTMB::beta_family()),
    list(share ~ u, rspde.beta(), glmmTMB::beta_family(), dispersion = ~gear),
    list(cbind(wins, 12 - wins) ~ u, rspde.betabinomial(), glmmTMB::betabinomial()),
    list(normal / 100 ~ u, gaussian(), gaussian(), dispersion = ~ gear + u),
    list(count ~ u, rspde.nbinom(), glmmTMB::nbinom2(), dispersion = ~gear),
    list(amount ~ u, Gamma("log"), Gamma("log"), dispersion = ~gear),
    list(catch ~ u, rspde.tweedie(), glmmTMB::tweedie(), dispersion = ~gear),
    list(sparse ~ u, rspde.zeroinflated(), poisson(), zero = ~1),
    list(sparse ~ u, rspde.zeroinflated(rspde.nbinom(), ~u), glmmTMB::nbinom2(), zero = ~u)
  )
  for (case in cases) {
    for (formula in c(case[[1]], update(case[[1]], ~ . + (1 | g)))) {
      fit <- quietly(rspde.fit(formula, d,
        model = NULL, family = case[[2]], dispersion = case$dispersion,
        control = list(approximation = "laplace")
      ))
      peer <- suppressWarnings(glmmTMB::glmmTMB(formula, d, case[[3]],
        dispformula = case$dispersion %||% ~1, ziformula = case$zero %||% ~0
      ))
      expect_close(c(logLik(fit)), -peer$fit$objective, 0.02)
      expect_close(coef(fit), glmmTMB::fixef(peer)$cond, 0.01)
      expect_close(sqrt(diag(vcov(fit)) / diag(vcov(peer)$cond)), c(1, 1), 0.03)
      expect_equal(attr(logLik(fit), "df"), attr(logLik(peer), "df"))
      if (!is.null(case$zero)) expect_close(coef(fit, type = "zero"), glmmTMB::fixef(peer)$zi, 0.03)
    }
  }
})

test_that("the ordered beta is the maximum of its density", {
  d <- assorted()
  loss <- function(p) {
    eta <- p[1] + p[2] * d$u
    inside <- dbeta(d$cover, exp(p[3]) * plogis(eta), exp(p[3]) * plogis(-eta))
    above <- cbind(plogis(eta - p[4]), plogis(eta - p[5]))
    each <- ifelse(d$cover == 1, above[, 2], (above[, 1] - above[, 2]) * inside)
    -sum(log(pmax(ifelse(d$cover == 0, 1 - above[, 1], each), 1e-300)))
  }
  best <- nlminb(c(0, 0, 1, -1, 1), loss)
  fit <- rspde.fit(cover ~ u, d, model = NULL, family = rspde.beta())
  expect_close(c(logLik(fit)), -best$objective, 0.01)
  expect_close(coef(fit, type = "family"), c(exp(best$par[3]), best$par[4:5]), 0.03)
})

test_that("an ordinal fit is that of polr()", {
  d <- assorted()
  for (link in c("logit", "probit", "cloglog")) {
    fit <- rspde.fit(grade ~ u + gear, d, model = NULL, family = rspde.ordinal(link))
    peer <- MASS::polr(grade ~ u + gear, d, Hess = TRUE, method = sub("logit", "logistic", link))
    expect_close(c(logLik(fit)), c(logLik(peer)), 0.005)
    expect_close(diag(vcov(fit))[-1] / diag(vcov(peer))[1:2], c(1, 1), 0.01)
    found <- predict(fit, d[1, ], se.fit = TRUE)
    links <- qnorm(ppoints(2000), found$fit, found$se.fit) - coef(fit)[[1]]
    below <- colMeans(matrix(make.link(link)$linkinv(outer(-links, peer$zeta, "+")), 2000))
    expect_close(c(predict(fit, d[1, ], type = "probs")), diff(c(0, below, 1)), 0.002)
  }
})

test_that("censored fits are those of survreg()", {
  skip_if_not_installed("survival")
  d <- assorted()
  forms <- function(y) {
    at <- quantile(y, c(0.35, 0.8))
    low <- ifelse(y < at[1], NA, ifelse(y > at[2], at[2], y))
    list(
      survival::Surv(pmax(y, at[1]), y > at[1], type = "left"),
      survival::Surv(pmin(y, at[2]), y < at[2]),
      survival::Surv(low, pmax(y, at[1]) + (d$u > 0) * sd(y), type = "interval2")
    )
  }
  cases <- list(
    list(d$normal, gaussian(), "gaussian"), list(d$heavy, rspde.student(4), "t"),
    list(d$amount, rspde.lognormal(), "lognormal")
  )
  for (case in cases) {
    for (seen in forms(case[[1]])) {
      d$seen <- seen
      fit <- rspde.fit(seen ~ u, d, model = NULL, family = case[[2]])
      peer <- survival::survreg(seen ~ u, d, dist = case[[3]])
      expect_close(c(logLik(fit)), c(logLik(peer)), 0.005)
      expect_close(vcov(fit)[2, 2] / vcov(peer)[2, 2], 1, 0.01)
    }
  }
})

test_that("censored counts and amounts are the maxima of their probabilities", {
  skip_if_not_installed("survival")
  d <- assorted()
  cases <- list(
    list(d$count, poisson(), dpois, ppois),
    list(d$count, rspde.nbinom(), dnbinom, pnbinom),
    list(d$amount * 4, Gamma("log"), dgamma, pgamma)
  )
  for (case in cases) {
    z <- case[[1]]
    loss <- function(p) {
      mu <- exp(p[1] + p[2] * d$u)
      given <- switch(case[[2]]$family,
        poisson = list(mu), Gamma = list(exp(p[3]), exp(p[3]) / mu), list(exp(p[3]), mu = mu)
      )
      above <- do.call(case[[4]], c(7, given, lower.tail = FALSE, log.p = TRUE))
      -sum(ifelse(z > 7, above, do.call(case[[3]], c(list(z), given, log = TRUE))))
    }
    fit <- rspde.fit(survival::Surv(pmin(z, 7), z <= 7) ~ u, d, model = NULL, family = case[[2]])
    expect_close(c(logLik(fit)), -nlminb(c(1, 0, 0), loss)$objective, 0.005)
  }
})

test_that("with a field, each family's quantile residuals are uniform on its own draws", {
  d <- assorted(400, field = 1)
  cases <- list(
    heavy = rspde.student(), share = rspde.beta(), cover = rspde.beta(), grade = rspde.ordinal(),
    sparse = rspde.zeroinflated(rspde.nbinom(), ~u), wins = rspde.betabinomial(),
    normal = gaussian()
  )
  for (name in names(cases)) {
    response <- if (name == "wins") "cbind(wins, 12 - wins)" else name
    fit <- function(d) {
      silently(rspde.fit(reformulate("u", response), d, ~ x + y, rspde.matern(nu = 1),
        cases[[name]],
        dispersion = if (name %in% c("normal", "share")) ~gear
      ))
    }
    drawn <- simulate(fit(d), seed = 1)[[1]]
    again <- fit(replace(d, name, list(if (name == "wins") round(12 * drawn) else drawn)))
    found <- withr::with_seed(2, residuals(again, type = "quantile"))
    expect_gt(ks.test(found, "pnorm")$p.value, 0.005, label = name)
    expect_close(sd(found), 1, 0.12)
  }
})

test_that("a dispersion with a field gives the dense likelihood", {
  d <- assorted(80, field = 1)
  fit <- rspde.fit(normal ~ u, d, ~ x + y, rspde.matern(nu = 1), dispersion = ~gear)
  noise <- exp(drop(model.matrix(~gear, d) %*% coef(fit, type = "dispersion")))
  K <- field_matern(fit$model, d) + diag(noise^2)
  expect_close(c(logLik(fit)), dense_loglik(d$normal - drop(cbind(1, d$u) %*% coef(fit)), K), 1e-6)
})

test_that("other packages' families are ours", {
  d <- assorted()
  pairs <- list(
    list(count ~ u, mgcv::nb(), rspde.nbinom()), list(share ~ u, mgcv::betar(), rspde.beta()),
    list(catch ~ u, mgcv::tw(), rspde.tweedie()), list(heavy ~ u, mgcv::scat(), rspde.student())
  )
  for (pair in pairs) {
    fits <- lapply(pair[-1], function(x) rspde.fit(pair[[1]], d, model = NULL, family = x))
    expect_equal(logLik(fits[[1]]), logLik(fits[[2]]))
  }
})

test_that("a response that its family cannot have is refused by its row", {
  d <- assorted(40)
  fit <- function(formula, family, data = d, ...) {
    rspde.fit(formula, data, model = NULL, family = family, ...)
  }
  expect_refusal(fit(share ~ u, rspde.beta(), with_value(d, "share", 7, 1.2)), "[Rr]ow 7")
  expect_refusal(fit(sparse ~ u, rspde.zeroinflated(), with_value(d, "sparse", 9, -1)), "[Rr]ow 9")
  expect_refusal(fit(share ~ u, rspde.ordinal()), "ordered")
  expect_refusal(fit(count ~ u, poisson(), dispersion = ~gear), "dispersion")
  expect_refusal(rspde.student(df = -1), "`df`")
  expect_refusal(rspde.zeroinflated(gaussian()), "`family`")
  skip_if_not_installed("survival")
  expect_refusal(fit(survival::Surv(share, u > 0) ~ u, rspde.beta()), "[Cc]ensor")
})
