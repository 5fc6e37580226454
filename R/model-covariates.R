# Formulas for parameters that vary in space.

# The offset and the design of a parameter's logarithm, at the nodes.
formula_at_nodes <- function(formula, name, mesh, covariates, sites) {
  nodes <- mesh_nodes(mesh)
  variables <- stats::setNames(as.data.frame(nodes), c("x", "y", "z")[seq_len(ncol(nodes))])
  named <- colnames(sites$loc)
  variables[named] <- as.data.frame(nodes)[seq_along(named)]
  if (!is.null(covariates)) {
    if (!is.data.frame(covariates) || nrow(covariates) != nrow(nodes)) {
      abort("`covariates` must be a data frame with a row for each of the ", nrow(nodes), " nodes.")
    }
    variables[names(covariates)] <- covariates
  }
  frame <- with_context(
    stats::model.frame(formula, variables, na.action = stats::na.pass),
    paste0("The formula for `", name, "` failed on the nodes of the mesh")
  )
  list(stats::model.offset(frame) %||% 0, stats::model.matrix(attr(frame, "terms"), frame))
}
