skip_if_not_installed("MetricGraph")
edges <- list(
  rbind(c(0, 0), c(7, 0)), rbind(c(0, 0), c(0, 1), c(-1, 1), c(0, 0)), rbind(c(0, -3), 0)
)
graph <- MetricGraph::metric_graph$new(edges, verbose = 0)
graph$build_mesh(h = 0.2)
graph$compute_fem()
places <- cbind(rep(1:3, 20), scatter(60, 1))
A <- graph$fem_basis(places)
model <- matern.operators(
  graph = graph, nu = 1.5, range = 2, sigma = 1, parameterization = "matern"
)

test_that("a graph's model has the graph's nodes, matrices and places", {
  mass <- Matrix::rowSums(graph$mesh$C)
  L <- as.matrix(graph$mesh$G) + diag(model$kappa^2 * mass)
  expect_close(as.matrix(precision(model)), model$tau^2 * L %*% (L / mass), 1e-8)
  expect_close(as.matrix(model$make_A(places)), as.matrix(A), 1e-10)
  expect_close(as.matrix(rspde.make.A(graph, places)), as.matrix(cbind(A, A)), 1e-10)
  expect_true(update(model, nu = 0.7)$has_graph)
  expect_refusal(
    matern.operators(graph = MetricGraph::metric_graph$new(edges, verbose = 0)), "`build_mesh"
  )
})

observed <- data.frame(edge_number = places[, 1], distance_on_edge = places[, 2], copy = 1:2)
covariance <- as.matrix(A %*% solve(precision(model), t(A)))
observed$y <- 2 + drop(crossprod(chol(covariance + diag(0.04, 60)), noise(60)))
graph$add_observations(observed, normalized = TRUE, verbose = 0)

test_that("rspde_lme() takes the graph's data", {
  fit <- rspde_lme(y ~ 1, model = model, model_options = list(fix_nu = 1.5))
  found <- as.matrix(A %*% solve(precision(fit$latent_model), t(A))) + diag(sigma(fit$fit)^2, 60)
  expect_close(fit$loglik, dense_loglik(observed$y - fit$coeff$fixed_effects, found), 1e-6)
  kriged <- predict(fit, observed, loc = c("edge_number", "distance_on_edge"))
  residuals <- sigma(fit$fit)^2 * solve(found, observed$y - fit$coeff$fixed_effects)
  expect_close(kriged$mean, observed$y - residuals, 1e-6)
})

test_that("INLA gets a graph's field, its basis and its index", {
  field <- rspde.metric_graph(graph, nu = 1.5)
  expect_close(as.matrix(precision(field, c(0, log(2)))), as.matrix(precision(model)), 1e-8)
  rows <- graph_data_rspde(field, "u", repl = ".all", repl_col = "copy")
  own <- graph$fem_basis(as.matrix(rows$data[graph_places]))
  expect_close(
    as.matrix(rows$basis), as.matrix(cbind(own * (rows$repl == 1), own * (rows$repl == 2))), 1e-10
  )
  expect_length(rows$index$u.repl, ncol(rows$basis))
  expect_refusal(graph_data_rspde(field, repl = 1), "`repl_col`")
  skip_if_not_installed("INLA")
  skip_if_not_installed("inlabru")
  fit <- inlabru::bru(y ~ Intercept(1) + u(cbind(.edge_number, .distance_on_edge), model = field),
    data = graph_data_rspde(field, bru = TRUE)$data
  )
  wanted <- rspde_lme(y ~ 1, model = model, model_options = list(fix_nu = 1.5))$latent_model
  result <- summary(rspde.result(fit, "u", field))
  expect_close((result$mode - c(wanted$sigma, wanted$range)) / result$sd, c(0, 0), 0.6)
})
