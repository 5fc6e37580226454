# The maxima of the likelihood for presences of Pacific cod, with a grouping, a smooth and a
# coefficient that varies, beside those that sdmTMB 1.0.0 finds on the same mesh.
#
#   Rscript inst/bench/cod-terms.R DATA_FOLDER
#
# The folder holds pacific-cod.rds: trawl samples by Fisheries and Oceans Canada, as distributed
# with sdmTMB, and a mesh for them.

library(fracspde)
options(fracspde.progress = FALSE)

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) == 0) stop("Give the folder that holds pacific-cod.rds.")
cod <- readRDS(file.path(arguments[1], "pacific-cod.rds"))
field <- rspde.matern(cod$mesh, nu = 1)
varying <- rspde.matern(cod$mesh, nu = 1, by = ~depth_scaled, share = "range")
quadratic <- present ~ depth_scaled + depth_scaled2

compare <- function(label, formula, model, theirs) {
  seconds <- system.time(
    fit <- rspde.fit(formula, cod$tows, ~ X + Y, model, binomial(), subgrid = FALSE)
  )[["elapsed"]]
  gap <- fit$loglik - theirs
  cat(sprintf("%-22s %.3f, %+.3f from sdmTMB's; %.2f s\n", label, fit$loglik, gap, seconds))
}

compare("quadratic in depth", quadratic, field, -1042.157)
compare("and (1 | year)", update(quadratic, . ~ . + (1 | year)), field, -1020.782)
compare("s(depth)", present ~ s(depth), field, -1040.219)
compare("varying coefficient", quadratic, field + varying, -1021.375)
