# Compares the finite element matrices and the basis with those that fmesher stored for its meshes.
# Usage: Rscript fmesher.R DATA_FOLDER (which holds inla-meshes.rds)

library(fracspde)

folder <- commandArgs(trailingOnly = TRUE)
if (length(folder) != 1) stop("Give the data folder as the one argument.")

errors <- t(sapply(readRDS(file.path(folder, "inla-meshes.rds")), function(case) {
  ours <- c(rspde.fem(case$mesh), basis = rspde.basis(case$mesh, case$loc))
  sapply(names(ours), function(name) {
    if (is.null(case[[name]])) NA else max(abs(ours[[name]] - case[[name]]))
  })
}))
print(signif(errors, 2))
if (max(errors, na.rm = TRUE) > 1e-10) stop("A difference exceeds 1e-10.")
