# Count concordant pairs with a Fenwick (1994) tree.
#
# Node i holds the weight of the `i & -i` ranks below i, that number being i's lowest set bit. So an
# update and a cumulative sum each visit about log n nodes.


cdef double weight_below(double[::1] tree, Index rank) noexcept nogil:
    """Return the weight of the rows in the tree whose ranks are less than `rank`."""
    cdef double total = 0.0
    cdef Index node = rank
    while node > 0:
        total += tree[node]
        node -= node & -node
    return total


cdef void add_weight(double[::1] tree, Index rank, double weight) noexcept nogil:
    cdef Index node = rank + 1
    while node < tree.shape[0]:
        tree[node] += weight
        node += node & -node


def count_pairs(ranks, weights, signs):
    """Let rows join (1) and leave (−1) the tree, and compare each event (0) with those in it.

    Return the weight of the pairs in which the event ranks higher, ties counting half, and of all.
    Their ratio is the concordance of Harrell et al. (1982). A pair weighs the product of its rows.
    """
    cdef Index count = len(ranks)
    cdef const int64_t[::1] rank = indices("ranks", ranks, (count,), 0, count)
    cdef const double[::1] weight = contiguous("weights", weights, (count,))
    cdef const double[::1] sign = contiguous("signs", signs, (count,))
    cdef double[::1] tree = np.zeros(count + 2)
    cdef double concordant = 0.0
    cdef double comparable = 0.0
    cdef double lower, lower_or_tied
    cdef Index i
    with nogil:
        for i in range(count):
            if sign[i] == 0.0:
                lower = weight_below(tree, rank[i])
                lower_or_tied = weight_below(tree, rank[i] + 1)
                concordant += 0.5 * weight[i] * (lower + lower_or_tied)
                comparable += weight[i] * weight_below(tree, count + 1)
            else:
                add_weight(tree, rank[i], sign[i] * weight[i])
    return concordant, comparable
