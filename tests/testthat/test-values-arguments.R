d <- survey(40)
mesh <- unit_square(6)
model <- rspde.matern(mesh, nu = 1, range = 2, sigma = 3)
fit <- rspde.fit(z ~ depth, d, ~ x + y, model, sigma.e = 1)

test_that("an argument of any class gives the result of its numbers", {
  y <- rep_len(1:7, 40)
  calls <- list(
    function(as) rspde.matern(mesh, as(1), 2, as(3), m = as(2), H = as(diag(2:3)))$tau,
    function(as) rspde.matern(mesh, 1, 2, tau = as(seq_len(mesh$n)), barrier = as(1:3))$terms,
    function(as) rspde.loglik(model, as(y), d[1:2], as(2)),
    function(as) rspde.loglik(model, list2DF(list(a = as(y), b = as(rev(y)))), d[1:2], 2),
    function(as) predict(model, d[1:2, 1:2], as(y), d[1:2], as(2)),
    function(as) c(simulate(model, as(2), as(5))),
    function(as) logLik(rspde.fit(z ~ 1, d, ~ x + y, model, sigma.e = as(2))),
    function(as) predict(fit, d, interval = "prediction", weights = as(y)),
    function(as) rspde.total(fit, d, area = as(y), nsim = as(5), seed = as(1)),
    function(as) rspde.exceedance(fit, d, as(y), nsim = 20, seed = 1),
    function(as) with_seed(1, rspde.cv(fit, as(3))),
    function(as) unlist(rspde.cv(fit, as(y))),
    function(as) rspde.cv(fit, list(as(1:30))),
    function(as) confint(fit, as(2)),
    function(as) rspde.nbinom(as(3))$fixed,
    function(as) rspde.prior(nu = as(1:2), sigma = list(as(3), 0.1))$given,
    function(as) rspde.lattice(as(0:3), as(0:2))$loc,
    function(as) rspde.coefficients(0.7, as(2), "remez", as(c(1, 100)))
  )
  for (disguise in disguises()) {
    for (call in calls) expect_equal(call(disguise), call(identity), info = deparse1(body(call)))
  }
})

test_that("so does an argument of rSPDE's functions", {
  line <- function(...) matern.operators(loc_mesh = 0:9, ...)
  plain <- line(kappa = 1, tau = 1, alpha = 2)
  A <- diag(10)[1:5, ]
  d$count <- rep_len(1:7, 40)
  calls <- list(
    function(as) line(range = 3, sigma = as(2), nu = as(1), m = as(2))$Q,
    function(as) update(plain, alpha = as(3), tau = as(2))$Q,
    function(as) matern2d.operators(1, 2, as(0), as(1), as(2), mesh)$Q,
    function(as) {
      B <- as(t(c(1, 1, 0)))
      spde.matern.operators(theta = as(1:2), B.tau = B, alpha = as(2), loc_mesh = as(0:9))$Q
    },
    function(as) fractional.operators(plain$L, as(1), plain$C, 1, tau = as(1:10))$Q,
    function(as) matern.covariance(as(0:3), 1, as(1), as(2)),
    function(as) folded.matern.covariance.2d(as(1:2), as(2:1), 1, as(1), 1, 3, as(2)),
    function(as) rSPDE.loglike(plain, as(1:5), as(A), as(5:1), as(2)),
    function(as) rSPDE.construct.matern.loglike(plain, 1:5, A, nu = as(1))(as(c(1, 0, -1))),
    function(as) predict(plain, A, A, as(1:5), as(2), as(1)),
    function(as) Sigma.mult(plain, as(1:10)),
    function(as) spde.make.A(A = A, index = as(3:1), group = as(c(1, 2, 2)), repl = as(2)),
    function(as) {
      odd <- with_columns(transform(d, year = 1:2), c("count", "year"), as)
      fit <- rspde_lme(z ~ count, c("x", "y"), data = odd, repl = "year",
        model = matern.operators(mesh = mesh),
        model_options = list(fix_nu = as(1), fix_range = 1, fix_sigma = as(2))
      )
      regression <- rspde_lme(z ~ count, data = odd)
      c(predict(fit, odd, which_repl = as(2))$mean, predict(regression, odd)$mean)
    }
  )
  for (disguise in disguises()) {
    for (call in calls) expect_equal(call(disguise), call(identity), info = deparse1(body(call)))
  }
})

test_that("lengths are converted to the unit of the coordinates", {
  skip_if_not_installed("sf")
  points <- survey_points(d)
  fit_with <- function(...) {
    rspde.fit(z ~ 1, points, model = rspde.matern(nu = 1, sigma = 1, ...), sigma.e = 1)
  }
  metres <- fit_with(range = 30000)
  km <- measured(30, "km")
  expect_equal(logLik(fit_with(range = km)), logLik(metres))
  expect_equal(logLik(fit_with(kappa = sqrt(8) / km)), logLik(metres))
  expect_output(print(rspde.matern(range = km)), "range: 30 km")
  expect_equal(update(metres$model, range = km)$range, 30000)
  expect_equal(update(rspde.matern(range = km), mesh = metres$model$mesh)$range, 30000)
  expect_equal(rspde.matern(rspde.globe(2, 6371), range = measured(5e6, "m"))$range, 5000)
  expect_equal(update(metres$model, range = function(nodes) km)$range, 30000)
  expect_equal(
    rspde.mesh(points, max.edge = km, cutoff = km / 10, offset = km / 2),
    rspde.mesh(points, max.edge = 30000, cutoff = 3000, offset = 15000)
  )
  expect_refusal(rspde.mesh(points, offset = -km), "`offset`.*negative")
  expect_equal(rspde.globe(2, measured(6371000, "m")), rspde.globe(2, 6371))
  days <- as.Date("2021-03-01") + 0:9
  expect_equal(rspde.matern(rspde.mesh(days), range = as.difftime(2, units = "weeks"))$range, 14)
  blocks <- function(side) with_seed(1, rspde.cv(metres, 2, block = side))
  expect_equal(blocks(km), blocks(30000))

  total <- function(area) rspde.total(metres, points, area, nsim = 5, seed = 1)
  expect_message(expect_equal(total(measured(4, "km^2")), total(4e6)), "`area` is converted")
  expect_equal(expect_silent(total(measured(4, "m^2"))), total(4))

  prior_of <- function(range) {
    update(metres, model = rspde.matern(nu = 1, sigma = 1), prior = rspde.prior(range))$model$range
  }
  expect_equal(prior_of(list(km, 0.1)), prior_of(c(30000, 0.1)))
  expect_equal(format(rspde.prior(measured(c(30, 0.1), "km"))), "P(range < 30 km) = 0.1")

  lattice <- rspde.lattice(measured(0:4, "km"), measured(1000 * 0:2, "m"))
  expect_equal(lattice$loc, rspde.lattice(0:4, 0:2)$loc)
  expect_equal(rspde.matern(lattice, range = measured(500, "m"))$range, 0.5)
  expect_equal(matern.operators(mesh = lattice, range = measured(500, "m"))$range, 0.5)
  expect_equal(matern2d.operators(hx = measured(500, "m"), mesh = lattice)$hx, 0.5)
  expect_equal(matern.covariance(measured(15000, "m"), 2 / km, 0.5, 1), exp(-1))
})

test_that("a length is refused where nothing tells the unit of the coordinates", {
  skip_if_not_installed("units")
  km <- measured(1, "km")
  expect_refusal(update(model, range = km), "`range` has a unit")
  expect_refusal(rspde.mesh(d[1:2], max.edge = km), "`max.edge` has a unit")
  expect_refusal(quick_fit(range = km), "`range` has a unit")
  expect_refusal(rspde.cv(fit, 2, block = km), "`block` has a unit")
  expect_refusal(update(fit, prior = rspde.prior(list(km, 0.1))), "`range` of `prior` has a unit")
  expect_refusal(matern.operators(mesh = mesh, range = km), "`range` has a unit")
  expect_refusal(rspde.matern(rspde.globe(2, 6371), range = measured(1, "s")), "kind of unit")
})

test_that("what has the unit of the response is converted to it", {
  skip_if_not_installed("units")
  tall <- transform(d, z = measured(z, "m"), base = measured(100 * y, "cm"))
  cm <- function(x) measured(100 * x, "cm")
  other <- rspde.fit(z ~ depth, tall, ~ x + y, update(model, sigma = cm(3)),
    sigma.e = cm(1), offset = base
  )
  plain <- update(fit, offset = y)
  expect_equal(logLik(other), logLik(plain))
  expect_equal(predict(other, tall), predict(plain, d))
  expect_equal(
    rspde.exceedance(other, threshold = cm(2), nsim = 20, seed = 1),
    rspde.exceedance(plain, threshold = 2, nsim = 20, seed = 1)
  )
  expect_equal(rspde.loglik(model, tall$z, d[1:2], cm(1)), rspde.loglik(model, d$z, d[1:2], 1))
})

test_that("a model's `sigma` is converted to the unit of the values that it is given", {
  skip_if_not_installed("units")
  model <- function(sigma) rspde.matern(unit_interval(30), nu = 0.8, range = 0.3, sigma = sigma)
  loc <- c(0.2, 0.5, 0.7)
  y <- measured(c(1, -0.5, 2), "m")
  given <- model(measured(150, "cm"))
  expect_equal(rspde.loglik(given, y, loc, 0.3), rspde.loglik(model(1.5), y, loc, 0.3))
  expect_equal(predict(given, 0.4, y, loc, 0.3), predict(model(1.5), 0.4, y, loc, 0.3))
})
