# Sending the rows of a prediction or a simulation to the core.

# Calls an operation of the core with `given` at the complete ones among `rows`.
at_rows <- function(operation, fit, given, rows, ...) {
  points <- rows$loc
  points[!rows$complete, ] <- rep(fit$loc[1, ], each = sum(!rows$complete))
  targets <- list(points = points, replicate = replace(rows$replicate, !rows$complete, 1L))
  on_mesh(
    do.call(rust, c(list(operation, targets = targets, ...), given)),
    fit$model$mesh, list(newdata = points)
  )
}
