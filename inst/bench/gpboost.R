# Whole fits and their predictions beside GPBoost's, in processor seconds on one thread.
#
#   Rscript inst/bench/gpboost.R DATA_FOLDER [SETS] [NU] [ENGINES]
#
# `SETS` is a comma-separated choice of the names below, and `NU` one of free, 0.5 and 1.5; the
# default is all. `ENGINES` is such a choice of engines, by default auto. The variable PYTHON may
# name the interpreter that has the package gpboost. Without it, only our own times are shown.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
given <- commandArgs(TRUE)
options(fracspde.threads = 1, fracspde.progress = FALSE)
python <- Sys.getenv("PYTHON", "python3")
has_peer <- suppressWarnings(system2(python, c("-c", shQuote("import gpboost")), FALSE, FALSE)) == 0
if (!has_peer) cat("GPBoost is not installed for", python, "\n")

every_fifth <- function(rows, formula = z ~ 1) {
  held <- seq_len(nrow(rows)) %% 5 == 0
  list(train = rows[!held, ], test = rows[held, ], formula = formula)
}

delayedAssign("sites", shared$scattered_sites(202000), assign.env = shared)
scattered <- function(count) {
  sites <- shared$sites
  list(train = sites[seq_len(count), ], test = utils::tail(sites, 2000), formula = z ~ 1)
}

sets <- list(
  rainfall = function() every_fifth(shared$rainfall(), z ~ elev),
  "glacier-640" = function() every_fifth(shared$glacier()[round(seq(1, 8338, length.out = 800)), ]),
  "volcano-600" = function() {
    set.seed(1)
    every_fifth(data.frame(expand.grid(x = 1:87, y = 1:61), z = c(volcano))[sample(5307, 750), ])
  },
  houses = function() c(readRDS(file.path(given[1], "house-prices.rds")), formula = z ~ 0),
  olinda = function() {
    heights <- terra::rast(system.file("tif/olinda_dem_utm25s.tif", package = "stars"))
    cells <- stats::setNames(terra::as.data.frame(heights, xy = TRUE), c("x", "y", "z"))
    every_fifth(cells[cells$z > 0, ])
  },
  "20000" = function() scattered(20000),
  glacier = function() every_fifth(shared$glacier()),
  "200000" = function() scattered(200000)
)

# 2000 distinct targets. Where there are fewer test rows, the others lie beside them, unscored.
with_targets <- function(set) {
  at <- round(seq(1, nrow(set$test), length.out = 2000))
  set$test <- set$test[at, ]
  again <- duplicated(at)
  set$test$x[again] <- set$test$x[again] + diff(range(set$test$x)) * sin(which(again)) / 200
  set$scored <- !again
  set
}

crps <- function(set, predicted) {
  own <- lapply(predicted[c("mean", "sd")], `[`, set$scored)
  shared$scores(set$test$z[set$scored], own)[["CRPS"]]
}

# Both take the `seconds` of the fit and of the predictions, and give those.
ours <- function(set, nu, engine) {
  seconds <- function(code) sum(system.time(code)[1:2])
  times <- c(
    seconds(fit <- suppressWarnings(rspde.fit(
      set$formula, set$train, ~ x + y, rspde.matern(nu = nu),
      control = list(engine = engine)
    ))),
    seconds(predicted <- shared$forecast(fit, set$test))
  )
  c(predicted, list(seconds = times, engine = fit$engine))
}

theirs <- function(set, nu) {
  folder <- withr::local_tempdir()
  for (name in c("train", "test")) {
    columns <- cbind(set[[name]][c("x", "y", "z")], stats::model.matrix(set$formula, set[[name]]))
    file <- file.path(folder, paste0(name, ".csv"))
    utils::write.table(columns, file, sep = ",", row.names = FALSE, col.names = FALSE)
  }
  system2(python, c(shQuote(c(file.path(here, "gpboost_fit.py"), folder)), nu), FALSE)
  found <- utils::read.csv(file.path(folder, "predicted.csv"), header = FALSE)
  times <- scan(file.path(folder, "seconds.csv"), quiet = TRUE)
  list(mean = found[[1]], sd = sqrt(found[[2]]), seconds = times)
}

# Short runs are repeated. A shift makes the sites new to every cache.
measure <- function(method, set, ...) {
  again <- function(round) {
    shift <- round * diff(range(set$train$x)) / 100
    for (name in c("train", "test")) set[[name]]$x <- set[[name]]$x + shift
    method(set, ...)
  }
  runs <- list(again(0))
  if (runs[[1]]$seconds[1] < 3) runs <- c(runs, lapply(1:2, again))
  times <- apply(vapply(runs, `[[`, c(0, 0), "seconds"), 1, stats::median)
  list(seconds = times, crps = crps(set, runs[[1]]), by = runs[[1]]$engine)
}

compare <- function(name, nu, own, peer) {
  times <- sprintf("%7.2f s, GPBoost %7.2f s: %5.1fx", own$seconds, peer$seconds,
    peer$seconds / own$seconds
  )
  cat(sprintf(
    "%-11s nu %-4s %-7s | fit %s | CRPS %+.1f %% | predict %s\n", name, c(nu, "free")[1], own$by,
    times[1], 100 * (own$crps / peer$crps - 1), times[2]
  ))
}

chosen <- function(at, all) if (given[at] %in% c(NA, "all")) all else strsplit(given[at], ",")[[1]]
for (name in chosen(2, names(sets))) {
  set <- with_targets(sets[[name]]())
  for (choice in chosen(3, c("free", "0.5", "1.5"))) {
    nu <- if (choice != "free") as.numeric(choice)
    peer <- if (has_peer) measure(theirs, set, nu) else list(seconds = c(NA, NA), crps = NA)
    for (engine in chosen(4, "auto")) compare(name, nu, measure(ours, set, nu, engine), peer)
  }
}
