# Stands in for your solver: the tip deflection of a cantilever.
LC_ALL=C awk '{ v[$1] = $2 }
END { printf "tip = %.12e\n", v["load"] * v["length"] ^ 3 / (3 * v["modulus"] * v["inertia"]) }
' "$1" > case.out
