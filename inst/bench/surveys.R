# Default fits to trawl surveys, beside sdmTMB's on the same rows if that is installed.
#
#   Rscript inst/bench/surveys.R DATA_FOLDER [CASES]
#
# The folder holds bering-pollock.rds and pacific-cod.rds. Every fifth row is held out. `CASES` are
# words among pollock, ar1.5, ar1.41, barrier and cod; with index, yearly totals follow the first.
# sdmTMB fits only those that have a `mesh` for it.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE)
words <- commandArgs(TRUE)
read <- function(name) readRDS(file.path(words[1], paste0(name, ".rds")))

yearly <- function(dynamics, barrier) {
  rspde.matern(barrier = barrier) +
    rspde.matern(time = ~year, dynamics = dynamics, barrier = barrier, share = c("nu", "range"))
}
pollock <- function(dynamics, years = 1982:2023, mesh = NULL) {
  tows <- read("bering-pollock")
  list(
    tows = tows[tows$year %in% years, ], formula = total ~ 0 + factor(year), dynamics = dynamics,
    family = rspde.tweedie(), peer = quote(sdmTMB::tweedie()), mesh = mesh
  )
}
# An island 300 km long and 12 km wide in the middle of the survey, without the tows on it.
with_island <- function(case) {
  angles <- 1:40 * pi / 20
  middle <- colMeans(case$tows[c("X", "Y")])
  case$barrier <- cbind(middle[1] + 150 * cos(angles), middle[2] + 6 * sin(angles))
  ashore <- ((case$tows$X - middle[1]) / 152)^2 + ((case$tows$Y - middle[2]) / 8)^2 < 1
  replace(case, "tows", list(case$tows[!ashore, ]))
}
cod <- function() {
  list(
    tows = as.data.frame(read("pacific-cod")$tows), dynamics = "iid", mesh = list(cutoff = 10),
    formula = density ~ 0 + factor(year) + depth_scaled + depth_scaled2,
    family = rspde.delta(link = "poisson"), peer = quote(sdmTMB::delta_gamma(type = "poisson-link"))
  )
}
knots <- list(n_knots = 250, type = "kmeans")
cases <- alist(
  pollock = pollock("iid", mesh = knots), ar1.5 = pollock("ar1", 2012:2016, knots),
  ar1.41 = pollock("ar1"), barrier = with_island(pollock("iid")), cod = cod()
)

# The root mean square error of log(1 + catch).
error <- function(link, catch) sqrt(mean((log1p(exp(link)) - log1p(catch))^2))

fit_peer <- function(case, train) {
  mesh <- do.call(sdmTMB::make_mesh, c(list(train, c("X", "Y")), case$mesh))
  sdmTMB::sdmTMB(case$formula, train, mesh,
    time = "year", family = eval(case$peer), spatiotemporal = case$dynamics
  )
}

# Totals of each year over about 10,000 cells near the tows.
time_index <- function(fit, tows) {
  cells <- expand.grid(X = seq(min(tows$X), max(tows$X), 8), Y = seq(min(tows$Y), max(tows$Y), 8))
  last <- tows[tows$year == 2019, ]
  near <- apply(cells, 1, function(cell) min((last$X - cell[1])^2 + (last$Y - cell[2])^2) < 23^2)
  cells <- merge(cells[near, ], data.frame(year = unique(tows$year)))
  taken <- shared$seconds(rspde.total(fit, cells, by = ~year, seed = 1))
  cat(sprintf("index of %d cells and years: %.0f s\n", nrow(cells), taken))
}

has_peer <- requireNamespace("sdmTMB", quietly = TRUE)
if (!has_peer) cat("sdmTMB is not installed\n")
chosen <- if (length(words) > 1) words[-1] else c(names(cases), "index")
print_checks <- function(fit) {
  for (part in if (is.null(fit$parts)) list(fit) else fit$parts) {
    points <- attr(part$form, "size")$points
    if (!is.null(points)) print(c(points = max(points), signif(part$check, 2)))
  }
}

for (name in intersect(names(cases), chosen)) {
  case <- eval(cases[[name]])
  held <- seq_len(nrow(case$tows)) %% 5 == 0
  train <- case$tows[!held, ]
  test <- case$tows[held, ]
  catch <- test[[all.vars(case$formula)[1]]]
  model <- yearly(case$dynamics, case$barrier)
  taken <- shared$seconds(fit <- rspde.fit(case$formula, train, ~ X + Y, model, case$family))
  cat(sprintf(
    "%s: %d rows, %s, %.1f s, log-likelihood %.1f, error %.4f\n", name, nrow(train), fit$engine,
    taken, logLik(fit), error(predict(fit, test), catch)
  ))
  print_checks(fit)
  if (!is.null(case$mesh) && has_peer) {
    theirs <- shared$seconds(peer <- fit_peer(case, train))
    cat(sprintf(
      "  sdmTMB: %.1f s, %.1f times as long, error %.4f\n", theirs, theirs / taken,
      error(log(predict(peer, test, type = "response")$est), catch)
    ))
  }
  if (name == "pollock" && "index" %in% chosen) time_index(fit, case$tows)
}
