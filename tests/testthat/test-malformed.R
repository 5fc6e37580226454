# Every call of the bridge gets arguments that are broken in one way.

mesh <- unclass(unit_square(4))
line <- unclass(unit_interval(16))
spec <- field_spec(rspde.matern(unit_square(4), nu = 0.7, range = 0.5, sigma = 1))
basis <- sparse_to_rust(rspde.basis(unit_square(4), scatter(6)))

# Sound arguments for each call on a `model`, whose `count` parameters may all be 0.1.
model_calls <- function(model, count) {
  theta <- rep(0.1, count)
  rows <- length(model$response)
  gaussian <- model$blocks[[1]]$family$kind == "gaussian"
  start <- list(model = model, theta = theta, eta = if (!gaussian) numeric(rows))
  search <- c(start, list(restricted = gaussian, parameters = list(
    lower = theta - 3, upper = theta + 3, direction = c(numeric(count - 1), 1), noise = count,
    deviations = 1, priors = list(list(at = 1, power = 1, rate = 2), list(at = 2, mean = 0, sd = 1))
  )))
  posterior <- c(start, list(skewed = TRUE, targets = model$rows, effects = 0.1, keep = "lasting"))
  list(
    likelihood = c(start, restricted = gaussian, gradient = TRUE),
    derivatives = start,
    fit = c(search, stage = "last", tolerance = 1, maxit = 2, keep = "provisional"),
    chain = c(search, list(
      covariance = diag(0.01, count), warmup = 1, kept = 1, seed = 1, number = 1
    )),
    effects_roots = c(start, list(moved = 1:2, relative = TRUE)),
    predict = c(posterior, list(covariates = model$covariates, root = diag(1))),
    leave_one_out = c(start, skewed = TRUE),
    draw = c(posterior, list(errors = matrix(0.1, 1, 2), seed = 1, first = 1, count = 2))
  )
}

# Two copies of a field, three groups with two effects each, and a smooth, at six rows.
mixed_model <- function(field, places, kind) {
  field$amplitude$design <- matrix(1, 16)
  field$at <- list(amplitude = 1)
  list(
    terms = list(
      component("field", field, 2),
      component("grouping", list(deviations = 2:3, correlations = 4), 3),
      component("smooth", list(width = 3, deviation = 5))
    ),
    rows = list(replicate = rep(1L, 6), designs = list(
      c(places, list(place = c(1:5, 1L), copy = rep(1:2, 3), factor = 1 + 1:6 / 6)),
      list(basis = cbind(1, noise(6, 3)), copy = rep(1:3, 2)),
      list(basis = matrix(noise(18, 4), 6))
    )),
    blocks = list(list(rows = 6, family = list(
      kind = kind, at = 6,
      parameters = setNames(list(list(cbind(0, 1))), if (kind == "nbinom") "size" else "sigma.e")
    ))),
    response = c(2, 0, 1, 4, 3, 1), weights = rep(1:2, 3), offset = noise(6) / 10,
    covariates = matrix(1, 6), coefficients = if (kind != "gaussian") 7
  )
}

# One field in two replicates.
plain_model <- function(field, places) {
  field$amplitude$design <- matrix(1, 16)
  field$at <- list(amplitude = 1)
  observed <- list(places = places, place = 1:6, replicate = rep(1:2, 3), values = noise(6))
  model <- noisy_fields(list(field), observed, 0.3)
  noise <- list(sigma.e = list(cbind(log(0.3), 1)))
  model$blocks[[1]]$family[c("parameters", "at")] <- list(noise, 2)
  c(model, list(covariates = matrix(1, 6)))
}

# The calls that take `places` on a field. A call's name may occur more than once.
calls_with_places <- function(field, places) {
  c(
    list(covariance = list(fields = list(field), left = places, right = places)),
    model_calls(plain_model(field, places), 2),
    model_calls(mixed_model(field, places, "gaussian"), 6),
    model_calls(mixed_model(field, places, "nbinom"), 7)
  )
}

corners <- list(corners = cbind(c(0.2, 0.7, 0.7, 0.2), c(0.2, 0.2, 0.7, 0.7)))

calls_with_mesh <- function(mesh) {
  field <- replace(spec, "space", list(list(mesh = mesh)))
  fields <- list(field)
  polygons <- list(list(rings = list(corners)))
  c(calls_with_places(field, list(basis = basis)), list(
    mesh_check = list(mesh = mesh), mesh_fem = list(mesh = mesh), mesh_centres = list(mesh = mesh),
    mesh_cells_in = list(mesh = mesh, polygons = polygons),
    mesh_leaks = list(mesh = mesh, polygons = polygons),
    mesh_basis = list(mesh = mesh, loc = scatter(3)),
    mesh_edge_at = list(mesh = mesh, loc = scatter(3)),
    describe = list(fields = fields, theta = numeric(), tol = 0.1, lambda = 2),
    matrices = list(fields = fields),
    product = list(
      fields = fields, operand = "Sigma", inverse = FALSE, transpose = FALSE, v = noise(16)
    ),
    draw_weights = list(fields = fields, seed = 1, first = 1, count = 2)
  ))
}

# The calls on a Gaussian `model` as one share, and a search with all of its answers.
share_calls <- function(model, count) {
  search <- model_calls(model, count)$fit
  own <- c(search[c("model", "theta", "restricted")], number = 1)
  answer <- function(call, request) do.call(rust, c(call, utils::modifyList(own, request)))
  rust("share_end")
  replay <- c(search[setdiff(names(search), c("model", "eta", "keep"))], list(answers = list()))
  replay$outline <- list(
    terms = model$terms, frequencies = answer("share_outline", list()), gaussian = TRUE,
    propagates = FALSE
  )
  while (!is.null(request <- do.call(rust, c("replay", replay))$request)) {
    replay$answers <- c(replay$answers, list(answer(request$call, request[-1])))
  }
  own$accuracy <- 1e-6
  list(
    replay = replay, share_outline = own, share_sums = own, share_end = own,
    share_scores = c(own, list(contrasts = cbind(c(1, -0.1)), wanted = "step"))
  )
}

all_calls <- function() {
  fem <- rspde.fem(unit_square(4))
  matrices <- list(mass = diag(fem$c0), stiffness = sparse_to_rust(fem$g1), dim = 2)
  general <- replace(spec, c("H", "barrier", "dirichlet"), list(cbind(c(2, 0, 0, 1)), 1:2, TRUE))
  family <- family_spec(rspde.tweedie(), c(dispersion = 1, power = 1.5))
  consistent <- c(spec[names(spec) != "stretch"], list(stretch = cbind(c(1, 0, 0, 1))))
  consistent$space$elements <- "consistent"
  exact <- mixed_model(spec, list(points = scatter(6)), "gaussian")
  exact$terms[[1]] <- component("exact", copies = 2, list(
    dim = 2, nu = 0.7, scale = spec$scale, at = list(amplitude = 1),
    amplitude = list(name = "sigma", offset = 0, design = matrix(1))
  ))
  propagated <- c(mixed_model(spec, list(points = scatter(6)), "nbinom"), approximation = "ep")
  start <- list(working = cbind(1, noise(6), 0.1), accuracy = 0.1)
  with_sites <- c(
    list(derivatives = c(model_calls(propagated, 7)$derivatives, start)),
    model_calls(mixed_model(consistent, list(points = scatter(6)), "nbinom"), 7),
    model_calls(exact, 6)
  )
  alone <- plain_model(spec, list(points = scatter(6)))
  alone$terms <- list(replace(exact$terms[[1]], "copies", 1))
  induced <- alone
  induced$terms[[1]]$definition$inducing <- list(
    centres = scatter(3), variances = c(0, 0.01, 0.1), neighbours = 2, members = 2
  )
  with_sites <- c(with_sites, model_calls(induced, 2)[c("derivatives", "predict")])
  alone$terms[[1]]$definition$vecchia <- list(neighbours = 2, speed = 0)
  shares <- share_calls(mixed_model(spec, list(basis = basis), "gaussian"), 6)
  area <- cbind(box_ring(0.1, 0.2, 0.7), 1)
  averaged <- list(points = scatter(6), areas = c(list(area), vector("list", 5)))
  with_areas <- model_calls(mixed_model(consistent, averaged, "gaussian"), 6)["likelihood"]
  forks <- list(points = cbind(c(-1, 0, 1, 0, 0, 0), c(1, 0, 1, 0, 0, -2)), counts = rep(2, 3))
  river <- list(network = c(forks, list(
    from = c(1, 2, 3), to = c(3, 3, 4), lengths = c(1.4, 1.4, 2), cells = c(5, 5, 5), reach = 2,
    flow = 1:3
  )))
  along <- replace(spec, "space", list(list(mesh = river, elements = "consistent")))
  along[c("stretch", "H")] <- NULL
  search <- model_calls(plain_model(spec, list(basis = basis)), 2)$fit
  integrated <- c(search[c("model", "theta", "restricted")], list(posterior = list(
    mode = search$theta, covariance = diag(0.01, 2), parameters = search$parameters, exact = TRUE
  )))
  first <- rust("first_point", posterior = integrated$posterior)
  integrated$points <- outer(first, c(0, 0.1), `+`)
  rounds <- c(integrated[c("posterior", "points")], list(
    shape = list(centre = first, covariance = diag(0.01, length(first))), earlier = 1, seed = 1,
    summaries = do.call(rust, c("summaries", integrated)), more = 2, draws = 2, nodes = 1
  ))
  flowing <- plain_model(spec, list(basis = basis))
  shared <- flowing$terms[[1]]$definition[c("scale", "amplitude", "at")]
  flowing$terms[[1]] <- component("exponential", c(shared, list(
    directed = TRUE, nu = 0.5, nodes = 16,
    links = list(node = 2:16, other = 1:15, length = 1:15 / 9, share = rep(1, 15))
  )))
  process <- list(nu = 0.8, m = 1, method = "brasil", gaps = c(0.5, 2))
  c(calls_with_mesh(mesh), with_sites, with_areas, shares, list(
    area_describe = list(areas = list(area)), area_basis = list(mesh = mesh, areas = list(area)),
    area_boxes = list(areas = list(area), low = scatter(3), high = scatter(3) + 0.2),
    pilot = model_calls(alone, 2)$fit[c("model", "theta", "restricted", "parameters", "maxit")],
    compare = c(model_calls(alone, 2)$fit[c("model", "theta")], list(neighbours = 2:3)),
    handles = list(forget = TRUE), handle_confirm = list(),
    require = list(bytes = 8), operations = list(product = 3),
    mesh_generate = list(loc = scatter(5), dim = 2, per.site = 2),
    mesh_generate = list(loc = scatter(5, 3), dim = 3, per.site = 2),
    matrices = list(fields = list(replace(spec, "space", list(matrices)))),
    matrices = list(fields = list(general)),
    intrinsic = list(graph = sparse_to_rust(general_sparse(1 - diag(3)))),
    intervals = list(
      roots = cbind(1, 1.01, 1), covariance = diag(0.01, 2), transform = diag(1), unbiased = FALSE
    ),
    first_point = integrated["posterior"], summaries = integrated,
    round = c(rounds, tolerance = 0), round = c(rounds, tolerance = 2),
    latent_form = list(
      definition = latent_definition(rspde.matern(unit_square(4), prior = rspde.prior(c(1, 0.1)))),
      theta = numeric(3), precision = TRUE
    ),
    lines_join = list(
      lines = forks, rows = 1:3, tolerance = 0.01, junctions = TRUE, cuts = TRUE, flow = c(1, 2, 3)
    ),
    lines_snap = list(lines = forks, loc = scatter(3), reach = 1),
    lines_cut = list(lines = forks, line = 2:3, span = cbind(0:1, 1.2)),
    sited = list(mesh = river, loc = scatter(3), direction = "up"),
    sited = list(mesh = river, loc = scatter(3)),
    mesh_basis = list(mesh = river, loc = scatter(3)), mesh_fem = list(mesh = river),
    derivatives = model_calls(plain_model(along, list(points = scatter(6))), 2)$derivatives,
    likelihood = model_calls(flowing, 2)$likelihood,
    mesh_fem = list(mesh = line),
    mesh_lattice = list(x = 1:3, y = 1:2, z = 1:2),
    mesh_globe = list(subdivisions = 2, radius = 1),
    mesh_generate = list(
      loc = scatter(5), dim = 2, max.edge = c(0.5, 1), offset = c(0.2, 0.4), cutoff = 0.01,
      barrier = list(corners), cover = scatter(2, seed = 2)
    ),
    mesh_generate = list(
      dim = 2, boundary = list(corners), outer = list(lapply(corners, function(x) 3 * x - 1)),
      range = 1, nodes = 20
    ),
    transfer = list(sources = scatter(6), targets = scatter(3, seed = 2), dim = 2, sphere = FALSE),
    coefficients = list(beta = 0.7, m = 2, algorithm = "remez", interval = c(0.01, 1)),
    matern_correlation = list(nu = 0.7, t = c(0, 1)),
    fractions = list(alpha = 0.8, m = 2, method = "chebfun", lambda_max = 100),
    line_correlation = list(line = process, from = 1:2), line_factors = list(line = process),
    line_draws = list(line = process, seed = 1, count = 2),
    nearest = list(loc = cbind(1:4, c(2, 1, 4, 3)), targets = cbind(1, 2), count = 2),
    inducing_points = list(loc = cbind(1:4, c(2, 1, 4, 3)), count = 2),
    plan = list(engine = "coarse", layout = "nodes", replicates = 9, fields = list(list(
      dim = 2, nodes = 16, width = 2, subgrid = TRUE, timed = TRUE, linked = TRUE, layers = 3,
      sites = 5, worth = 1
    ))),
    respond = list(family = family, eta = matrix(0, 2, 2), trials = c(1, 2), seed = 1),
    forecast = list(
      family = family, mean = 0, sd = 1, trials = 1, probabilities = c(0.1, 0.9), y = 1
    )
  ))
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

# The ways to damage any one argument, or any part of one.
damages <- function(x) {
  any_kind <- list(NULL, "a", list(), NA, 1, x[0], x[-1], c(x, x))
  if (is.list(x)) {
    return(c(any_kind, list(unname(x), rev(unname(x)), c(x, unknown = 1))))
  }
  if (!is.numeric(x) || length(x) == 0) {
    return(c(any_kind, if (is.logical(x)) !x))
  }
  values <- c(NA, Inf, -1, 0, 0.5, max(x) + 1, 99, .Machine$integer.max, 1e300, -1e300, 1e-300)
  shapes <- if (is.matrix(x)) {
    list(t(x), x[-1, , drop = FALSE], x[0, , drop = FALSE], x[, 0], rbind(x, x), cbind(x, x))
  }
  c(any_kind, lapply(values, spoil, x = x), list(0 * x, rev(x)), shapes)
}

# The positions of all parts of a list, at any depth. Meshes have a test of their own.
parts_of <- function(x, above = integer()) {
  within <- function(at) {
    inner <- is.list(x[[at]]) && !identical(x[[at]], mesh)
    c(list(c(above, at)), if (inner) parts_of(x[[at]], c(above, at)))
  }
  do.call(c, lapply(seq_along(x), within))
}

with_part_at <- function(x, path, value) {
  x[path[1]] <- list(if (length(path) > 1) with_part_at(x[[path[1]]], path[-1], value) else value)
  x
}

name_part <- function(x, path) {
  name <- names(x)[path[1]] %||% path[1]
  if (length(path) > 1) paste0(name, "$", name_part(x[[path[1]]], path[-1])) else name
}

# TRUE for an ordinary error, FALSE for none, and the message of an internal one.
outcome <- function(call, arguments) {
  # A share that is kept is not read again.
  if (startsWith(call, "share_")) on.exit(rust("share_end"))
  tryCatch(fracspde_internal_error = conditionMessage, fracspde_error = function(e) TRUE, {
    do.call(rust, c(call, arguments))
    FALSE
  })
}

outcomes <- function(calls) Map(outcome, names(calls), calls)

# A line for each internal error of a call, when each part of its arguments is damaged in `count`
# ways in turn.
internal_errors <- function(call, arguments, count) {
  of_part <- function(path) {
    name <- name_part(arguments, path)
    values <- damages(arguments[[path]])
    # A long chain is no fault.
    if (name %in% c("warmup", "kept")) values <- setdiff(values, list(.Machine$integer.max + 0))
    lapply(sample(values, min(count, length(values))), function(value) {
      found <- outcome(call, with_part_at(arguments, path, value))
      if (is.character(found)) paste0(name, " = ", strtrim(deparse1(value), 80), ": ", found)
    })
  }
  unlist(lapply(parts_of(arguments), of_part))
}

test_that("the sound arguments are accepted, so that a refusal is due to the fault", {
  expect_equal(unlist(Filter(Negate(isFALSE), outcomes(all_calls()))), NULL)
})

test_that("no call of the bridge is left out", {
  files <- list.files(test_path("../../src/rust/src"), "\\.rs$", full.names = TRUE)
  skip_if(length(files) == 0, "the sources are not at hand")
  code <- paste(unlist(lapply(files, readLines)), collapse = " ")
  calls <- regmatches(code, gregexpr("Call \\{\\s+name: \"\\K\\w+", code, perl = TRUE))[[1]]
  expect_setequal(names(all_calls()), calls)
})

test_that("a malformed mesh is always an ordinary error", {
  withr::local_seed(1)
  for (case in 1:150) {
    found <- outcomes(calls_with_mesh(broken_mesh()))
    expect_equal(unlist(Filter(Negate(isTRUE), found)), NULL, info = case)
  }
})

test_that("a malformed sparse matrix is always an ordinary error", {
  withr::local_seed(2)
  for (case in 1:150) {
    found <- outcomes(calls_with_places(spec, list(basis = broken_basis())))
    expect_equal(unlist(Filter(Negate(isTRUE), found)), NULL, info = case)
  }
})

test_that("terms, copies and rows that do not fit together are always an ordinary error", {
  faults <- alist(
    terms[[1]]$copies <- 1, terms[[2]]$copies <- 2, terms[[3]]$copies <- 0,
    terms[[2]]$kind <- "smooth", terms[[3]] <- NULL, terms[[1]]$definition$at <- NULL,
    terms[[1]]$definition$at$amplitude <- 8, terms[[2]]$definition$deviations <- 2,
    terms[[2]]$definition$deviations <- c(2, 8), terms[[2]]$definition$correlations <- NULL,
    terms[[2]]$definition$correlations <- 4:5, terms[[3]]$definition$width <- 2,
    terms[[3]]$definition$width <- 0, terms[[3]]$definition$deviation <- 8,
    rows$designs[[3]] <- NULL, rows$designs[[1]]$place[2] <- 7, rows$designs[[1]]$copy <- 1,
    rows$designs[[1]]$factor <- 1:5, rows$designs[[1]]$factor[2] <- NA,
    rows$designs[[2]]$copy[2] <- 0, rows$designs[[2]]$basis <- matrix(1, 5, 2),
    rows$designs[[3]] <- list(points = scatter(6)), rows$replicate <- rep(1, 5),
    response <- 1:5, weights <- 1:7, offset <- 0, covariates <- matrix(1, 5),
    blocks[[1]]$family$at <- 8, blocks[[1]]$rows <- 5, blocks[[1]]$presences <- 1:6,
    blocks[[1]]$family$parameters[[1]] <- 1:3, blocks <- list()
  )
  for (kind in c("gaussian", "nbinom")) {
    sound <- mixed_model(spec, list(basis = basis), kind)
    calls <- model_calls(sound, if (kind == "gaussian") 6 else 7)
    for (fault in faults) {
      model <- eval(call("within", sound, fault))
      found <- outcomes(lapply(calls, replace, "model", list(model)))
      expect_equal(unlist(Filter(Negate(isTRUE), found)), NULL, info = deparse1(fault))
    }
  }
})

test_that("bounds and priors that do not fit the parameters are always an ordinary error", {
  faults <- alist(
    lower <- lower[-1], upper <- c(upper, 1), direction <- 1, noise <- 3, deviations <- 3,
    priors[[1]]$at <- 3, priors[[2]]$at <- 1:2
  )
  calls <- model_calls(plain_model(spec, list(basis = basis)), 2)[c("fit", "chain")]
  for (fault in faults) {
    parameters <- eval(call("within", calls$fit$parameters, fault))
    found <- outcomes(lapply(calls, replace, "parameters", list(parameters)))
    expect_equal(unlist(Filter(Negate(isTRUE), found)), NULL, info = deparse1(fault))
  }
})

test_that("damage to any part of any argument gives a value or an ordinary error", {
  withr::local_seed(3)
  withr::local_options(fracspde.memory = 1e8)
  calls <- all_calls()
  for (at in seq_along(calls)) {
    call <- names(calls)[at]
    expect_equal(internal_errors(call, calls[[at]], 4), NULL, info = call)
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
  expect_refusal(rust("mesh_generate", loc = scatter(5), dim = 2, per.site = 1e7), "nodes")
})
