line <- rspde.lattice(0:2)

test_that("the observation matrix and its index repeat the field for each block", {
  one <- rbind(c(0.5, 0.5, 0), c(0, 0, 1))
  dense <- function(...) unname(as.matrix(rspde.make.A(line, c(0.5, 2), ...)))
  expect_equal(dense(rspde.order = 2), cbind(one, one, one))
  expect_equal(dense(nu = 1.5), one)
  expect_equal(dense(nu = 1, rspde.order = 0), one)
  A <- dense(group = 2:1, repl = c(3, 1))
  index <- rspde.make.index("u", mesh = line, n.group = 2, n.repl = 3)
  expect_equal(lengths(index), c(u = 36, u.group = 36, u.repl = 36))
  first <- sapply(index, `[`, A[1, ] > 0)
  expect_equal(first, cbind(u = c(1, 2, 4, 5), u.group = 2, u.repl = 3))
  expect_equal(rspde.make.index("u", 3, nu = 1, dim = 2)$u, 1:3)
  expect_warning(rspde.make.A(A = one, repl = 1:2), "`repl`", class = "fracspde_warning")
  expect_refusal(rspde.make.A(A = one, nu = 1), "`dim`")
  expect_refusal(rspde.make.index(1, 3), "`name`")
  expect_refusal(rspde.make.index("u", 4, mesh = line), "`n.spde`")
})

test_that("likelihoods and kriging take the matrix of all blocks", {
  model <- matern.operators(1, 1, 1.3, mesh = line, m = 2)
  A <- rspde.make.A(line, c(0.5, 2), rspde.order = 2)
  expect_equal(rSPDE.loglike(model, 1:2, A, 0.3), observed_loglik(solve(model$Q), A, 1:2, 0.3))
  expect_equal(predict(model, A, A, 1:2, 0.3), predict(model, A[, 1:3], A[, 1:3], 1:2, 0.3))
  A[1, 9] <- 1
  expect_refusal(rSPDE.loglike(model, 1:2, A, 0.3), "3 nodes")
})

test_that("the matrix in space and time interpolates products of linear functions", {
  mesh <- unit_square(3)
  points <- scatter(4)
  times <- c(1, 2.5, 3, 6)
  A <- rSPDE.Ast(mesh, time_loc = c(1, 2, 6), obs.s = points, obs.t = times)
  weights <- outer(mesh$loc[, 1] - mesh$loc[, 2], c(1, 2, 6))
  expect_equal(as.vector(A %*% c(weights)), (points[, 1] - points[, 2]) * times)
  some <- rSPDE.Ast(mesh, time_loc = c(1, 2, 6), obs.s = points, obs.t = times, ind.field = 4:5)
  expect_equal(as.matrix(some), as.matrix(A[, c(4:5, 13:14, 22:23)]))
  expect_refusal(rSPDE.Ast(mesh, mesh_time = line, obs.s = points, obs.t = 1), "must match")
  expect_refusal(rSPDE.Ast(mesh, mesh_time = mesh), "`mesh_time`")
  expect_refusal(rSPDE.Ast(time_loc = 1:2), "`space_loc`")
})

test_that("a projector adds up the blocks, with NA outside the mesh", {
  mesh <- unit_square(4)
  blocks <- c(mesh$loc[, 1], 10 * mesh$loc[, 2])
  grid <- rspde.mesh.projector(mesh, xlim = c(0, 1.5), dims = c(4, 3))
  expected <- outer(c(0, 0.5, 1, NA), c(0, 5, 10), `+`)
  expect_equal(rspde.mesh.project(grid, blocks), expected)
  expect_equal(rspde.mesh.project(grid, matrix(blocks, 32, 2)), matrix(expected, 12, 2))
  expect_equal(rspde.mesh.project(field = blocks, projector = grid), expected)
  expect_equal(rspde.mesh.projector(mesh, lattice = grid$lattice)$proj, grid$proj)
  expect_equal(rspde.mesh.project(mesh, cbind(0.2, 0.3), blocks), 3.2)
  expect_equal(rspde.mesh.project(mesh, cbind(0.2, 1:2), nu = 1)$ok, c(TRUE, FALSE))
  expect_equal(rspde.mesh.project(rspde.mesh.projector(line, 0.5, dims = 5), 0:2), 0:4 / 2)
  expect_refusal(rspde.mesh.project(grid, blocks[1:16]), "`field`")
  expect_refusal(rspde.mesh.projector(mesh, xlim = 1), "`xlim`")
  expect_refusal(rspde.mesh.projector(mesh, dims = c(0, 1)), "`dims`")
  expect_refusal(rspde.mesh.projector(mesh, projection = "mollweide"), "`projection`")
  expect_refusal(rspde.mesh.projector(mesh, lattice = list()), "`lattice`")
})

test_that("the views of a sphere show its height, and two of them keep areas", {
  globe <- rspde.globe(12)
  height <- function(projection) {
    grid <- rspde.mesh.projector(globe, 1, dims = c(101, 101), projection = projection)
    rspde.mesh.project(grid, globe$loc[, 3] / globe$radius)
  }
  expect_close(height("default")[7, ], sinpi(-50:50 / 100), 0.01)
  for (projection in c("longsinlat", "mollweide")) {
    expect_close(mean(height(projection)^2, na.rm = TRUE), 1 / 3, 0.01)
  }
  expect_close(mean(is.na(height("mollweide"))), 1 - pi / 4, 0.02)
})

test_that("the small helpers do as their pages say", {
  expect_equal(
    transform_parameters_anisotropic(c(0, log(2), qlogis(0.25), log(3), 0), 5),
    list(hx = 1, hy = 2, hxy = -0.5, sigma = 3, nu = 2.5)
  )
  expect_refusal(transform_parameters_anisotropic(1:5), "`nu_upper_bound`")
  expect_true(require.nowarnings(stats))
  expect_false(expect_silent(require.nowarnings("no.such.package", character.only = TRUE)))
})

test_that("a function that is lacking says so, unless an attached package has it", {
  lacking <- "fracspde_unsupported_error"
  expect_error(intrinsic.matern.operators(kappa = 1), "intrinsic fields", class = lacking)
  expect_error(spacetime.operators(), "non-separable.*`spacetime.operators", class = lacking)
  expect_error(rspde.matern1d(), "INLA", class = lacking)
  attach(list(gg_df = function(x) x + 1), name = "package:other", warn.conflicts = FALSE)
  withr::defer(detach("package:other"))
  expect_equal(fracspde::gg_df(1), 2)
})
