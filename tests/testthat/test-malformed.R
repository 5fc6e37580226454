# Every operation of the core gets meshes and sparse matrices that are broken in one way.

mesh <- unclass(unit_square(4))
line <- unclass(unit_interval(16))
spec <- model_spec(rspde.matern(unit_square(4), nu = 0.7, range = 0.5, sigma = 1))
basis <- sparse_to_rust(rspde.basis(unit_square(4), scatter(6)))

# One list that suits every operation; each reads what it needs.
arguments <- function(mesh, basis) {
  places <- list(basis = basis)
  list(
    mesh = mesh, model = replace(spec, "mesh", list(mesh)), loc = scatter(3), polygons = list(),
    observed = places, targets = places, left = places, right = places, places = places,
    data = noise(6), sigma_e = 0.3, subgrid = FALSE, restricted = FALSE, variances = TRUE,
    lambda = 2, seed = 1, first = 1, count = 2, lower = numeric(), upper = numeric(), tolerance = 1,
    tol = 0.1, maxit = 1, final = FALSE, family = family_spec(poisson(), list()), response = 1:6,
    offset = numeric(6), design = matrix(0, 6, 0), accuracy = 1e-6, theta = numeric(),
    thetas = matrix(0, 0, 1), operand = "Sigma", v = noise(16), inverse = FALSE, transpose = FALSE,
    covariance = matrix(0, 0, 0), warmup = 1, kept = 1, number = 1
  )
}

pick <- function(...) list(...)[[sample.int(...length(), 1)]]

spoil <- function(x, value) replace(x, sample.int(length(x), 1), value)

broken_mesh <- function() {
  with_part <- function(mesh, ...) utils::modifyList(mesh, list(...))
  cells <- function(tv) with_part(mesh, graph = list(tv = tv))
  tv <- mesh$graph$tv
  pick(
    cells(spoil(tv, pick(0L, -1L, 17L, NA, .Machine$integer.max, 1.5, 1e18, NaN))),
    cells(pick(tv[0, ], tv[, 1:2], cbind(tv, tv), c(tv), "tv", NULL, tv[, c(1, 1, 2)])),
    with_part(mesh, loc = spoil(mesh$loc, pick(NA, NaN, Inf, -Inf))),
    with_part(mesh, loc = pick(mesh$loc[0, ], mesh$loc[1:5, ], 0 * mesh$loc, mesh$loc[, 1], NULL)),
    with_part(mesh, manifold = pick("R1", "R3", "S2", "R9", NA_character_, 2, character())),
    with_part(line, knots = pick(numeric(), 1, rev(line$knots), spoil(line$knots, NA), rep(1, 16))),
    with_part(line, degree = pick(0, 99, -1, NA)),
    pick(list(), 1, unname(mesh))
  )
}

broken_basis <- function() {
  part <- function(...) utils::modifyList(basis, list(...))
  pick(
    part(index = spoil(basis$index, pick(0L, -3L, 17L, NA, 2.5))),
    part(index = pick(basis$index[-1], rev(basis$index), 0 * basis$index + 1, integer())),
    part(start = spoil(basis$start, pick(0L, NA, 1e6))),
    part(start = pick(rev(basis$start), basis$start[-7], integer(), basis$start[c(1, 3, 2, 4:7)])),
    part(values = pick(spoil(basis$values, NA), spoil(basis$values, Inf), basis$values[-1], "a")),
    part(rows = pick(0, 7, -1, NA, 4e9)),
    part(cols = pick(0, 15, 17, NA, 4e9))
  )
}

# TRUE for an ordinary error, FALSE for none, and the message of an internal one.
outcome <- function(operation, arguments) {
  tryCatch(fracspde_internal_error = conditionMessage, fracspde_error = function(e) TRUE, {
    do.call(rust, c(operation, arguments))
    FALSE
  })
}

operations <- setdiff(unlist(rust("operations")), "operations")
with_places <- c(
  "covariance", "krige", "leave_one_out", "draw", "loglik", "gradient", "fit", "laplace_mode",
  "laplace_gradients", "laplace_fit", "chain"
)

test_that("the sound arguments are accepted, so that a refusal is due to the fault", {
  with_mesh <- c(
    "describe", "lowest_orders", "spectrum", "matrices", "draw_weights", "mesh_check", "mesh_fem",
    "mesh_cells_in", "mesh_basis", "mesh_edge_at", "mesh_centres", "product"
  )
  for (name in c(with_mesh, with_places)) expect_false(outcome(name, arguments(mesh, basis)), name)
})

test_that("a malformed mesh is always an ordinary error", {
  withr::local_seed(1)
  for (case in 1:150) {
    found <- lapply(stats::setNames(nm = operations), outcome, arguments(broken_mesh(), basis))
    expect_equal(unlist(Filter(Negate(isTRUE), found)), NULL, info = case)
  }
})

test_that("a malformed sparse matrix is always an ordinary error", {
  withr::local_seed(2)
  for (case in 1:150) {
    found <- lapply(stats::setNames(nm = with_places), outcome, arguments(mesh, broken_basis()))
    expect_equal(unlist(Filter(Negate(isTRUE), found)), NULL, info = case)
  }
})

test_that("work past the limits is refused", {
  model <- rspde.matern(unit_square(4), nu = 0.7, range = 0.5, sigma = 1)
  expect_refusal(update(model, m = 13), "to 12")
  expect_refusal(rspde.lattice(1:5000, 1:5000), "nodes")
  expect_refusal(rspde.covariance(model, scatter(30000)), "limit")
  withr::local_options(fracspde.memory = 1e8)
  expect_refusal(simulate(model, 1e7), "memory")
  expect_refusal(simulate(quick_fit(), 1e6), "memory")
})
