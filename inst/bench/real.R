# Default fits to real Gaussian data and presences, and their predictions of held-out rows.
#
#   Rscript inst/bench/real.R DATA_FOLDER [CASES]
#
# The folder holds house-prices.rds, satellite-temperatures.rds and hemlock.rds. `CASES` are among
# the names of `cases`. Every fifth row is held out, unless the data bring their own test set.

library(fracspde)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
shared <- new.env()
sys.source(file.path(here, "common.R"), shared)
options(fracspde.progress = FALSE)
words <- commandArgs(TRUE)

from_folder <- function(name) readRDS(file.path(words[1], paste0(name, ".rds")))
held_out <- function(d, test = seq_len(nrow(d)) %% 5 == 0) {
  list(train = d[!test, ], test = d[test, ])
}

temperatures <- function(...) {
  cells <- from_folder("satellite-temperatures")
  cells <- cells[!is.na(cells$TrueTemp), ]
  list(held_out(cells, is.na(cells$MaskTemp)), TrueTemp ~ Lon + Lat, loc = ~ Lon + Lat, ...)
}

# Each gives the data, the formula and further arguments of rspde.fit().
cases <- list(
  rainfall = function() list(held_out(shared$rainfall()), z ~ elev, loc = ~ x + y),
  glacier = function() list(held_out(shared$glacier()), z ~ 1, loc = ~ x + y),
  winds = function() {
    track <- shared$package_data("jason3", "GpGp")
    track$hour <- track$time / 3600
    points <- sf::st_as_sf(track, coords = c("lon", "lat"), crs = 4326)
    list(held_out(points), windspeed ~ 1, model = rspde.matern(time = ~hour))
  },
  houses = function() list(from_folder("house-prices"), z ~ 1, loc = ~ x + y),
  hemlock = function() {
    formula <- present ~ MIN + MAX + SUP + WIP + AET + DEF
    list(held_out(from_folder("hemlock")), formula, loc = ~ x + y, family = stats::binomial())
  },
  satellite = temperatures,
  two.fields = function() {
    temperatures(
      model = rspde.matern(nu = 0.5, H = "estimate") + rspde.matern(nu = 1, H = "estimate")
    )
  }
)

measure <- function(case) {
  data <- case[[1]]
  arguments <- c(case[2], list(data$train), case[-(1:2)])
  fitting <- shared$seconds(
    fit <- suppressWarnings(suppressMessages(do.call(rspde.fit, arguments)))
  )
  truth <- eval(case[[2]][[2]], data$test)
  predicting <- shared$seconds(scores <- if (is.null(case$family)) {
    shared$scores(truth, shared$forecast(fit, data$test))
  } else {
    mean <- stats::predict(fit, data$test, type = "mean")
    c(log.score = mean(stats::dbinom(truth, 1, mean, log = TRUE)))
  })
  cat(
    nrow(data$train), "rows by", fit$engine, "in", fitting, "s;", nrow(data$test), "predicted in",
    predicting, "s\n"
  )
  print(signif(scores, 4))
}

for (name in if (length(words) > 1) strsplit(words[2], ",")[[1]] else names(cases)) {
  cat("==", name, "\n")
  if (name == "winds" && !requireNamespace("GpGp", quietly = TRUE)) {
    cat("GpGp, which has these data, is not installed.\n")
  } else {
    measure(cases[[name]]())
  }
}
