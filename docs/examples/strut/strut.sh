# Stands in for a solver: load, stiffness, squash load and length go in, and a word comes out.
awk -v load="$1" -v stiffness="$2" -v squash="$3" -v span="$4" 'BEGIN {
    euler = 9.869604401 * stiffness / span^2
    if (load < euler && load < squash) print "state: holds"
    else if (euler < squash) print "state: buckled"
    else print "state: yielded"
}'
