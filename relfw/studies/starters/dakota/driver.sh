# Stands in for your driver: the tip deflection of a cantilever, with its gradient if asked.
LC_ALL=C awk '{ v[$2] = $1 }
END {
    tip = v["F"] * 2 ^ 3 / (3 * v["E"] * 1e-6)
    if (v["ASV_1:tip"] % 2) printf "%.15e tip\n", tip
    if (v["ASV_1:tip"] >= 2) printf "[ %.15e %.15e ]\n", -tip / v["E"], tip / v["F"]
}' "$1" > "$2"
