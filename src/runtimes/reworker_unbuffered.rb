# reworker has Ruby load this when its output is a pipe, so that each line shows at once.
$stdout.sync = true
