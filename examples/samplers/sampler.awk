# streamci run --abs-tol 0.02 -- mawk -W interactive -f sampler.awk
function task(mean) { return -mean * log(1 - rand()) }

$1 == "need" {
    srand($3 + 0)  # without the + 0, mawk does not take the field as a number
    for (i = 0; i < $2; i++) {
        design = task(2); build = task(3); buy = task(2)
        printf "%.17g\n", design + (build > buy ? build : buy)
    }
    print "end", $4
    fflush()
}
