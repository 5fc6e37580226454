#' The Matérn covariance function, free or in a box
#'
#' `matern.covariance()` is \eqn{\sigma^2 2^{1-\nu} (\kappa h)^\nu K_\nu(\kappa h) / \Gamma(\nu)}.
#' The folded functions give the covariance of the same equation's solution on \eqn{[0, L]} or its
#' square, by summing over the mirror images of the second point.
#'
#' @param h Distances, in `matern.covariance()`. In the folded functions, the first points.
#' @param m The second points. In one dimension `h` and `m` are vectors of one length. In two, each
#'   is a pair of coordinates, or a matrix with a pair in each row.
#' @param kappa,nu,sigma The scale, the smoothness and the standard deviation.
#' @param L The length of the interval, or of the square's side.
#' @param N The number of images to either side.
#' @param boundary The boundary condition. The period of `"periodic"` is `2 * L`, and `"R2"` is the
#'   whole plane.
#' @return Covariances: in the shape of `h` from `matern.covariance()`, as a one-column matrix on
#'   the interval, and as a vector on the square.
#' @examples
#' matern.covariance(0:3, kappa = 1, nu = 0.5, sigma = 2)
#' # A reflecting boundary doubles the variance, and a corner does so twice.
#' folded.matern.covariance.1d(0, 0, kappa = 20, nu = 1, sigma = 1)
#' folded.matern.covariance.2d(c(0, 0), c(0, 0), kappa = 20, nu = 1, sigma = 1)
#' @export
matern.covariance <- function(h, kappa, nu, sigma) {
  if (missing(h)) abort("`h` is missing. Give distances.")
  if (!missing(kappa)) kappa <- read_lengths(kappa, "kappa", unit_of(h), power = -1)
  h <- read_numbers(if (inherits(h, "dist")) as.matrix(h) else h, "h")
  if (!is.numeric(h)) abort("`h` must hold distances, not ", describe(h), ".")
  t <- check_positive(kappa, "kappa") * abs(h)
  finite <- is.finite(t)
  t[finite] <- rust("matern_correlation", nu = check_positive(nu, "nu"), t = t[finite])
  t[is.infinite(t)] <- 0
  check_positive(sigma, "sigma")^2 * t
}

# Along one axis: the `lag` from `h` to each image of `m`, by columns, and the `sign` of each image.
mirror_images <- function(h, m, L, N, boundary) {
  N <- check_count(N, "N", min = 0, max = 1000)
  shifts <- 2 * check_positive(L, "L") * if (boundary == "R2") 0 else -N:N
  images <- list(lag = outer(h - m, shifts, `+`), sign = rep(1, length(shifts)))
  if (boundary %in% c("periodic", "R2")) {
    return(images)
  }
  list(
    lag = cbind(images$lag, outer(h + m, shifts, `+`)),
    sign = c(images$sign, if (boundary == "neumann") images$sign else -images$sign)
  )
}

# The points `h` and `m`, with `kappa` and the side `L` in the unit of `h`.
check_point_pairs <- function(h, m, dim, kappa, L) {
  unit <- if (!missing(h)) unit_of(h)
  read <- function(x, name) {
    if (missing(x)) abort("`", name, "` is missing. Give the points' coordinates.")
    if (is.atomic(x)) x <- read_numbers(x, name, unit)
    if (dim == 2 && is.vector(x, "numeric")) x <- t(x)
    x <- as_locations(x, name)
    if (ncol(x) != dim) abort("`", name, "` must have ", dim, " coordinates for each point.")
    unname(x)
  }
  points <- list(h = read(h, "h"), m = read(m, "m"))
  if (nrow(points$h) != nrow(points$m)) abort("`h` and `m` must have the same length.")
  c(points, list(
    kappa = if (!missing(kappa)) read_lengths(kappa, "kappa", unit, power = -1),
    L = read_lengths(L, "L", unit)
  ))
}

#' @rdname matern.covariance
#' @export
folded.matern.covariance.1d <- function(h, m, kappa, nu, sigma, L = 1, N = 10,
                                        boundary = c("neumann", "dirichlet", "periodic")) {
  boundary <- check_choice(boundary, c("neumann", "dirichlet", "periodic"), "boundary")
  points <- check_point_pairs(h, m, 1, kappa, L)
  images <- mirror_images(points$h[, 1], points$m[, 1], points$L, N, boundary)
  matern.covariance(images$lag, points$kappa, nu, sigma) %*% images$sign
}

#' @rdname matern.covariance
#' @export
folded.matern.covariance.2d <- function(h, m, kappa, nu, sigma, L = 1, N = 10,
                                        boundary = c("neumann", "dirichlet", "periodic", "R2")) {
  boundary <- check_choice(boundary, c("neumann", "dirichlet", "periodic", "R2"), "boundary")
  points <- check_point_pairs(h, m, 2, kappa, L)
  x <- mirror_images(points$h[, 1], points$m[, 1], points$L, N, boundary)
  y <- mirror_images(points$h[, 2], points$m[, 2], points$L, N, boundary)
  total <- 0
  for (at in seq_along(y$sign)) {
    distances <- sqrt(x$lag^2 + y$lag[, at]^2)
    total <- total + y$sign[at] * matern.covariance(distances, points$kappa, nu, sigma) %*% x$sign
  }
  as.vector(total)
}
