# From R matrices to a table of catch options. Set RETICULATE_PYTHON to the Python that has jaxassess, then:
#
#   Rscript examples/catch_options.R

ja <- source(file.path(reticulate::import("jaxassess")$`__path__`[[1]], "bridge.R"))$value

# An invented stock, as matrices of years by ages. Put your own in their place.
set.seed(1)
years <- 2000:2023
ages <- 1:7
by_year_and_age <- function(values) matrix(values, length(years), length(ages), dimnames = list(years, ages))
m <- 0.2
f <- by_year_and_age(seq(0.6, 0.3, length.out = length(years)) %o% c(0.1, 0.5, 1, 1, 1, 1, 1))
n <- by_year_and_age(0)
n[, 1] <- rlnorm(length(years), log(1e5), 0.4)
n[1, -1] <- 1e5 * exp(-cumsum(f[1, -7] + m))
for (y in seq_along(years)[-1]) {
  alive <- n[y - 1, ] * exp(-f[y - 1, ] - m)
  n[y, -1] <- c(alive[1:5], alive[6] + alive[7]) # the last age is a plus group
}
catch <- n * f / (f + m) * (1 - exp(-f - m))
weight <- by_year_and_age(rep(6 * (1 - exp(-0.3 * ages))^3, each = length(years)))
spring <- (1e-3 * n * exp(-0.25 * (f + m)) * rlnorm(length(n), 0, 0.2))[, 1:6]
spring["2010", ] <- NA # no survey that year

data <- ja$AgeData(
  catch,
  natural_mortality = m,
  stock_weight = weight,
  catch_weight = weight,
  maturity = c(0, 0.3, 0.8, 1, 1, 1, 1),
  surveys = list(ja$Survey("Spring", spring, timing = 0.25))
)
fit <- ja$fit(ja$SPA(fbar_ages = c(3, 5), catch_equation = "baranov"), data)
stopifnot(fit$converged)

ssb <- subset(fit$estimates(), name == "ssb", c(year, estimate, lower, upper))
ssb$truth <- drop((n * weight) %*% c(0, 0.3, 0.8, 1, 1, 1, 1))
print(tail(ssb, 3), row.names = FALSE)

future <- ja$project(fit, draws = 200, seed = 1, horizon = 3, f_options = c(0.2, 0.4))
options <- future[["options"]]
print(options, digits = 3, row.names = FALSE)
