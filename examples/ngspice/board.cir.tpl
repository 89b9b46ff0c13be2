One board of filter.cir. streamci fills in the seed, and runs ngspice in a fresh folder.
V1 in 0 dc 0 ac 1
R1 in out 1.6k
C1 out 0 100n

.control
setseed {seed}
set numdgt = 12
alter R1 = 1.6k * (1 + 0.05 * sunif(0))
alter C1 = 100n * (1 + 0.20 * sunif(0))
ac lin 1 1k 1k
let gain = mag(v(out))
print gain > gain.txt
quit
.endc
.end
