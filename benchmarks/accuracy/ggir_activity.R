# GGIR's own functions on its two example recordings. Arguments: a checkout of GGIR, and a folder to write to.
folders <- commandArgs(trailingOnly = TRUE)
for (file in c("g.getbout", "identify_level", "g.intensitygradient", "g.fragmentation", "HASIB", "HASPT")) {
  source(file.path(folders[1], "R", paste0(file, ".R")))
}
defaults <- list(
  boutdur.mvpa = c(10, 5, 1), boutdur.in = c(30, 20, 10), boutdur.lig = c(10, 5, 1),
  boutcriter.mvpa = 0.8, boutcriter.in = 0.9, boutcriter.lig = 0.8
)

measure <- function(name, epochs, seconds) {
  found <- identify_levels(epochs, 40, 100, 400, seconds, defaults)
  classes <- found$Lnames[found$LEVELS + 1]
  minutes <- function(is) sum(is) * seconds / 60
  edges <- c(seq(0, 4000, 25), 8000)
  gradient <- function(acc) g.intensitygradient(zoo::rollmean(edges, 2), c(table(cut(acc, edges, right = FALSE))))$gradient
  by_minute <- colMeans(matrix(epochs$ACC, 60 / seconds))
  unbouted <- ifelse(epochs$diur[c(TRUE, logical(60 / seconds - 1))] == 1, NA, ifelse(by_minute < 40, 5, 6))
  values <- c(
    inactive_minutes = minutes(found$OLEVELS == 1 | classes == "spt_wake_IN"),
    light_minutes = minutes(found$OLEVELS == 2 | classes == "spt_wake_LIG"),
    moderate_minutes = minutes(found$OLEVELS == 3 | classes == "spt_wake_MOD"),
    vigorous_minutes = minutes(found$OLEVELS == 4 | classes == "spt_wake_VIG"),
    minutes_in_mvpa_bouts = minutes(classes == "day_MVPA_bts_10"),
    minutes_in_inactive_bouts = minutes(classes == "day_IN_bts_30"),
    inactive_fragmentation = g.fragmentation("TP", unbouted, found$Lnames)$TP_IN2PA,
    fragmentation_after_bouts = g.fragmentation("TP", ifelse(epochs$diur == 1, NA, found$LEVELS), found$Lnames)$TP_IN2PA
  )
  days <- split(epochs$ACC, as.Date(epochs$time))
  write.csv(epochs, file.path(folders[2], paste0(name, ".csv")), row.names = FALSE)
  write.csv(values, file.path(folders[2], paste0(name, "-totals.csv")))
  daily <- data.frame(mean_acceleration = sapply(days, mean), intensity_gradient = sapply(days, gradient))
  write.csv(daily, file.path(folders[2], paste0(name, "-days.csv")))
}

load(file.path(folders[1], "data", "data.ts.RData"))
time <- as.POSIXct(format(data.ts$timestamp), tz = "UTC")
measure("week", with(data.ts, data.frame(time, ACC, diur = SleepPeriodTime, sibdetection = +(class_id == 0), class_id)), 60)

load(file.path(folders[1], "data", "data.getmeta.RData"))
time <- as.POSIXct(data.getmeta$metashort$timestamp, tz = "UTC")
measure("day", data.frame(time, ACC = 1000 * data.getmeta$metashort$ENMO, diur = 0, sibdetection = 0), 5)

angle <- data.getmeta$metashort$angle
limits <- list(HASPT.ignore.invalid = FALSE, spt_min_block_dur = 30, spt_max_gap_dur = 60)
window <- HASPT(angle, limits, invalid = numeric(length(angle)))
inactive <- HASIB(timethreshold = 5, anglethreshold = 5, time = time, anglez = angle, ws3 = 5)[, 1]
in_window <- seq_along(angle) %in% window$SPTE_start:window$SPTE_end
write.csv(data.frame(time, angle, inactive, in_window), file.path(folders[2], "arm.csv"), row.names = FALSE)
