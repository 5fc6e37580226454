#' fracspde: Gaussian random fields of any smoothness
#'
#' Fits, predicts and simulates Matérn fields and their generalisations by the rational SPDE
#' approach. Start with [rspde.fit()], and see [the data that it takes][fracspde_data] and
#' [the packages that take its fits][fracspde_packages]. `vignette("model")` has the formulas.
#'
#' @section Options:
#' * `fracspde.threads`: the number of threads. The default is all the cores that the process may
#'   use, within the limits of its control group, of a job scheduler as
#'   [parallelly::availableCores()] reads them, and of `options(mc.cores = )` or `MC_CORES`, but two
#'   under `R CMD check`. Results do not depend on it beyond rounding.
#' * `fracspde.memory`: the bytes that one computation may use. A job that needs more is refused
#'   before it allocates them. By default the limit is the free memory; see below.
#' * `fracspde.progress`: `FALSE` to hide the progress of work that lasts more than two seconds, as
#'   [suppressMessages()] does too. It is hidden by default while knitr runs. Ctrl-C stops any work.
#'
#' @section Several processes or machines:
#' After `future::plan()`, folds of [rspde.cv()], draws, chains, the points of [rspde.posterior()],
#' groups of replicates in [rspde.loglik()] and in predictions, and blocks of 1000 or more
#' predictions run on that plan. Results, seeded draws included, are those of one process. The
#' workers share `fracspde.threads` between them, and need the package installed. A single fit runs
#' there too if it has replicates, independent times or [tiles][fracspde_tiles].
#'
#' Ctrl-C, a time limit or an error stops the workers too, and the plan stays usable. Workers on
#' other machines stop only if they see this session's [tempdir()], or if `future::cancel()` exists
#' and can interrupt them.
#'
#' @section Memory and time:
#' Work that does not fit in memory ends in an error of class `fracspde_size_error`, and R goes on.
#' So does a result that R cannot hold. The free memory is that of the machine, on Linux, macOS and
#' Windows. On Linux it is also bounded by `ulimit -v` and `ulimit -d`, and by the control groups of
#' a container or a cluster's job. `fracspde.memory` replaces all of these but `ulimit`, under which
#' a quarter of the room, up to 1 GB, is held back, and fewer threads may run. The memory of failed
#' work is returned, unless the error says otherwise. The factorisations of the last 16 fits
#' stay for their predictions, within 2 GB and half of `fracspde.memory`, until other work needs the
#' memory. A fit holds none of them: after [readRDS()], its first prediction factorises again.
#'
#' [setTimeLimit()] stops any work with R's own error, which [tryCatch()] and
#' `R.utils::withTimeout()` catch. A calling handler of that error, or of an interrupt, runs before
#' the work has stopped, and cannot start more.
#'
#' @section Limits:
#' Work beyond these is refused before it starts.
#' * A mesh has at most 20 million nodes.
#' * The order `m` is at most 12, and `nu` at most 20.
#' * [rspde.covariance()] returns at most 500 million entries.
#' * A factorisation, and dense output such as draws, must fit in `fracspde.memory`.
#'
#' @section Saved objects:
#' Meshes, models and fits are plain R data with a format version, so they can be saved with
#' [saveRDS()] and used in other processes. A fit's size grows linearly with its data and mesh. Of
#' the function that it was made in, it keeps only the variables that its formulas use.
#'
#' @section Conditions:
#' The package's errors have class `fracspde_error`, its warnings `fracspde_warning` and its
#' messages `fracspde_message`.
#'
#' @references Bolin, D. and Kirchner, K. (2020). The rational SPDE approach for Gaussian random
#'   fields with general smoothness. *Journal of Computational and Graphical Statistics* 29,
#'   274--285. \doi{10.1080/10618600.2019.1665537}
#' @useDynLib fracspde, .registration = TRUE
#' @rawNamespace import(Matrix, except = c(print, summary, unname, update))
#' @importFrom stats add1 AIC anova BIC coef confint deviance df.residual drop1 extractAIC family
#' @importFrom stats fitted formula Gamma gaussian logLik model.frame model.matrix nobs poisson
#' @importFrom stats predict residuals sigma simulate terms update vcov weights
#' @importFrom generics augment glance tidy
#' @importFrom nlme fixef ranef VarCorr
#' @keywords internal
"_PACKAGE"
