# The land surface temperatures of Heaton et al. (2019): choose a model on the training data, then
# score it once on the test cells.
#
#   Rscript inst/bench/satellite.R <data folder>
#
# The test cells lie under clouds. So each fold of the cross-validation hides the training cells
# under a mirror image of the clouds.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
if (length(commandArgs(TRUE)) != 1) stop("Give the folder that holds satellite-temperatures.rds.")
cells <- readRDS(file.path(commandArgs(TRUE), "satellite-temperatures.rds"))
known <- !is.na(cells$MaskTemp)
train <- cells[known, c("Lon", "Lat", "MaskTemp")]
options(fracspde.progress = FALSE)

clear <- matrix(known, 500)
folds <- lapply(list(clear[, 300:1], clear[500:1, 300:1]), function(mask) which(mask[known]))
mesh <- rspde.mesh(train[1:2])
measures <- c("MAE", "RMSE", "CRPS", "INT")

fit_model <- function(model, formula = MaskTemp ~ Lon + Lat, ...) {
  suppressWarnings(classes = "fracspde_warning", {
    rspde.fit(formula, train, ~ Lon + Lat, model, control = list(tolerance = 0.5), ...)
  })
}

candidates <- list()
enter <- function(name, fit) {
  held <- attr(rspde.cv(fit, folds), "predictions")
  scores <- shared$scores(held$observed, held)
  cat(
    sprintf("%-44s log-likelihood %.0f in %d evaluations;", name, logLik(fit), fit$evaluations),
    sprintf("%s %.3f", names(scores), scores), "\n"
  )
  candidates[[name]] <<- list(fit = fit, scores = scores[measures])
}

# The best has the least geometric mean of the four scores.
best <- function() {
  names(which.min(vapply(candidates, function(x) mean(log(x$scores)), 0)))
}

field <- function(nu, ...) rspde.matern(mesh, nu = nu, H = "estimate", ...)

enter("one field, nu = 0.5", fit_model(field(0.5, m = 2)))
enter("two fields, nu = 1 and 1", fit_model(field(1) + field(1)))
enter("two fields, nu = 0.5 and 1", fit_model(field(0.5, m = 2) + field(1)))

# Two variations on the best so far.
name <- best()
fit <- candidates[[name]]$fit
varying <- update(fit$model, sigma = ~ poly(Lon, Lat, degree = 3))
enter(paste0(name, ", varying sigma"), fit_model(varying, sigma.e = sigma(fit)))
name <- best()
fit <- candidates[[name]]$fit
enter(paste0(name, ", no trend"), fit_model(fit$model, MaskTemp ~ 1, sigma.e = sigma(fit)))

cat("Chosen:", best(), "\n")
fit <- candidates[[best()]]$fit
print(fit$model)
test <- cells[!known & !is.na(cells$TrueTemp), ]
found <- shared$scores(test$TrueTemp, shared$forecast(fit, test[1:2]))
cat(sprintf("Coverage %.3f on %d test cells\n", found[["coverage"]], nrow(test)))
cat(paste(sprintf("%s=%.3f", measures, found[measures]), collapse = " "), "\n", sep = "")
