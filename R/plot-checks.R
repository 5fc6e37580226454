# Pictures that check a fit against its data, and a model against the exact Matérn.

variogram_bins <- 15

matern_correlation <- function(distance, nu, range) {
  rust("matern_correlation", nu = nu, t = sqrt(8 * nu) * distance / range)
}

# Distances between the rows of `loc`, along great circles on a sphere.
distances_on <- function(mesh, loc) {
  chord <- as.vector(stats::dist(loc))
  if (mesh$manifold == "S2") 2 * mesh$radius * asin(pmin(1, chord / (2 * mesh$radius))) else chord
}

residual_panel <- function(fit) {
  loo <- normal_residuals(fit)
  shown <- even_sample(length(loo$mean), 20000)
  within <- mean(abs(loo$residual) < stats::qnorm(0.975), na.rm = TRUE)
  ends <- range(loo$mean, finite = TRUE)
  new_panel(loo$title, loo$xlab %||% "prediction from the other rows", "standardised residual",
    points = data.frame(x = loo$mean[shown], y = loo$residual[shown]),
    lines = data.frame(
      x = c(ends, NA, ends), y = stats::qnorm(c(0.025, 0.025, NA, 0.975, 0.975)),
      label = sprintf("95 %% limits (%.0f %% within)", 100 * within)
    )
  )
}

quantile_panel <- function(fit) {
  loo <- normal_residuals(fit)
  sorted <- sort(loo$residual)
  points <- data.frame(x = stats::qnorm(stats::ppoints(length(sorted))), y = sorted)
  new_panel(loo$title, "normal quantile", "standardised residual",
    points = points[spread_over(seq_along(sorted), 20000), ],
    lines = data.frame(x = range(points$x), y = range(points$x), label = "")
  )
}

spread_panel <- function(fit) {
  panel <- residual_panel(fit)
  panel$points$y <- sqrt(abs(panel$points$y))
  replace(panel, c("ylab", "lines"), list("root of |standardised residual|", NULL))
}

# Residuals that are standard normal if the model holds, beside predictions from the other rows.
normal_residuals <- function(fit) {
  if (is_process(fit)) {
    return(list(
      title = "Quantile residuals of the cells", xlab = "log(expected points)",
      mean = log(cell_points(fit, piece_intensity(fit))$expected),
      residual = c(stats::residuals(fit, "quantile", seed = 1))
    ))
  }
  if (!is.null(fit[["parts"]])) {
    at <- weighted_rows(fit)
    return(list(
      title = "Quantile residuals", residual = with_seed(1, drawn_residuals(fit))[at],
      mean = krige_link(fit, target_rows(fit, NULL), FALSE)$mean[at], xlab = "fitted link"
    ))
  }
  held <- leave_one_out(fit)
  if (!family_kind(fit$family)$exact) {
    residual <- with_seed(1, drawn_residuals(fit))[held$at]
    return(list(title = "Quantile residuals", mean = held$mean, residual = residual))
  }
  sd <- sqrt(
    held$variance + (at_rows(fit)$sigma.e^2 / (fit$weights %||% rep(1, length(fit$y))))[held$at]
  )
  residual <- (fit$y[held$at] - held$mean) / sd
  list(title = "Leave-one-out residuals", mean = held$mean, residual = residual)
}

# The rows that see the same field: those of one replicate at one time.
snapshots <- function(rows) place_numbers(cbind(rows$replicate, row_times(rows)))

# Up to `count` rows with positive weight, taken from as few snapshots as possible.
variogram_rows <- function(fit, count) {
  use <- weighted_rows(fit)
  replicate <- snapshots(rows_of(fit, use))
  use <- use[replicate <= sort(replicate)[min(count, length(use))]]
  use[even_sample(length(use), count)]
}

# Means of `value`, which has one element for each pair of `rows`, in bins of distance to `longest`.
bin_pairs <- function(fit, rows, value, longest = NULL) {
  distance <- distances_on(fit$model$mesh, rows$loc)
  same <- as.vector(stats::dist(snapshots(rows))) == 0
  longest <- longest %||% (max(distance) / 2)
  near <- which(same & distance <= longest)
  bin <- ceiling(variogram_bins * distance[near] / longest)
  sums <- rowsum(cbind(distance[near], value[near], rep(1, length(near))), bin)
  structure(data.frame(x = sums[, 1] / sums[, 3], y = sums[, 2] / sums[, 3]), longest = longest)
}

variogram_panel <- function(fit) {
  if (!family_kind(fit$family)$exact) abort("A variogram needs a fit of the gaussian family.")
  plain <- which(!has_by(fit$model))
  if (length(plain) == 0) abort("A variogram needs a fit with a field that has no `by`.")
  if (any(vapply(fit$latent[plain], function(term) identical(term$dynamics, "rw"), NA))) {
    abort("A random walk has another variogram at each time. Use `which = \"residuals\"`.")
  }
  use <- variogram_rows(fit, 2000)
  rows <- rows_of(fit, use)
  others <- setdiff(seq_along(fit$latent), plain)
  residuals <- fit$y[use] - trend(fit, rows)
  if (length(others) > 0) residuals <- residuals - kriged_mean(fit, only_terms(rows, others))
  fit$model <- sum_of(fields_of(fit$model)[plain])
  empirical <- bin_pairs(fit, rows, as.vector(stats::dist(residuals))^2 / 2)
  if (nrow(empirical) == 0) abort("The fit has too few pairs of nearby sites for a variogram.")
  fitted <- field_variogram(fit, attr(empirical, "longest"))
  fitted$y <- fitted$y + fit$sigma.e^2 * mean(1 / (rows$weights %||% 1))
  new_panel("Variogram around the trend", "distance", "semivariance",
    points = empirical, lines = cbind(fitted, label = "fitted (points: empirical)"), base = 0,
    corner = "bottomright"
  )
}

# In closed form where correlation depends on distance alone, and otherwise averaged over pairs.
field_variogram <- function(fit, longest) {
  fields <- fields_of(fit$model)
  plain <- function(field) is_stationary(field) && is.null(field$H) && is.null(field$barrier)
  if (all(vapply(fields, plain, NA), !on_network(fit$model))) {
    x <- longest * seq(0, 1, length.out = 100)^2
    of_field <- function(field) field$sigma^2 * (1 - matern_correlation(x, field$nu, field$range))
    return(data.frame(x = x, y = Reduce(`+`, lapply(fields, of_field))))
  }
  rows <- rows_of(fit, variogram_rows(fit, 300))
  covariance <- rspde.covariance(timeless(fit$model), rows$loc)
  half <- outer(diag(covariance), diag(covariance), `+`) / 2 - covariance
  bin_pairs(fit, rows, half[lower.tri(half)], longest)
}

# The correlation with the point `from`, along a straight line or a great circle.
correlation_panel <- function(model, from) {
  model <- check_fixed_model(model, "x")
  mesh <- space_mesh(model)
  nodes <- mesh_nodes(mesh)
  nearest <- function(point) which.min(squared_distances(nodes, as.vector(point)))
  from <- if (is.null(from)) {
    nodes[nearest(colMeans(nodes)), , drop = FALSE]
  } else {
    as_locations(as_one_point(from), "from", mesh)[1, , drop = FALSE]
  }
  if (length(mesh_outside(mesh, from)) > 0) abort_outside(mesh, from, 1, "from")
  if (is_network(mesh)) {
    return(network_panel(mesh, rspde.correlation(model, from, nodes), "Correlation", from))
  }
  heading <- transect_heading(mesh, from)
  local <- vapply(fields_of(model), local_matern, numeric(3), nearest(from), from, heading)
  room <- if (mesh$manifold == "S2") pi * mesh$radius else max(nodes[, 1]) - from[1]
  x <- seq(0, min(1.5 * max(local["range", ]), room), length.out = 61)
  turn <- x / (mesh$radius %||% 1)
  points <- if (mesh$manifold == "S2") {
    outer(cos(turn), drop(from)) + mesh$radius * outer(sin(turn), heading)
  } else {
    outer(x, heading) + rep(from, each = length(x))
  }
  inside <- within_meshes(model, points)
  covariance <- rspde.covariance(timeless(model), points[inside, , drop = FALSE])
  exact <- apply(local, 2, function(field) {
    field[["variance"]] * matern_correlation(x, field[["nu"]], field[["range"]])
  })
  new_panel("Correlation", "distance", "correlation",
    note = paste("from", name_point(plain_places(from, mesh))),
    lines = rbind(
      data.frame(x = x[inside], y = stats::cov2cor(covariance)[1, ], label = "model"),
      data.frame(x = x, y = rowSums(exact) / sum(local["variance", ]), label = "exact Mat\u00e9rn")
    )
  )
}

# Along the first coordinate, or on a sphere to the east.
transect_heading <- function(mesh, from) {
  if (mesh$manifold != "S2") {
    return(c(1, 0, 0)[seq_along(from)])
  }
  drop(degrees_to_sphere(cbind(sphere_to_degrees(from)[1] + 90, 0), 1))
}

# The stationary field that has a field's parameters at one node, seen in one direction.
local_matern <- function(field, node, point, heading) {
  at_node <- function(x) x[min(node, length(x))]
  H <- if (is.function(field$H)) field$H(drop(point)) else field$H
  H <- as.matrix(H %||% diag(length(heading)))
  c(
    nu = field$nu, range = at_node(field$range) / sqrt(sum(heading * solve(H, heading))),
    variance = at_node(field$sigma)^2 / sqrt(det(H))
  )
}
