# Cox's partial likelihood with Efron's ties, for rows in any order.
#
# The event times are nodes of a tree. A row has links to one or a few nodes, and is at risk at
# every time in or below them. Its first link is to its own last time. So every sum over risk sets
# is one pass over the links and one over the nodes.
#
# A row's risk is r = weight × exp η. At one time, let R be the sum of r over the risk set, and D
# its sum over the d tied events, whose mean weight is w. Efron (1977) takes the events in turn,
# with the share f = k / d of the tied rows gone before the k-th, for k = 0, …, d − 1:
#
#     log L = Σ weight y η − Σ_times Σ_k w log S,    S = R − f D
#
# Each node measures risks against its level: the largest η of the rows in or above it. So nothing
# overflows or is lost, however far apart the rows' η are.

cdef double CANCELLED = 1e-13  # a difference of this share of its terms is rounding error


@cython.final
cdef class Risks:
    """What the Hessian at one point rests on. The sums are over k."""

    cdef double[::1] by_link  # r, against the node's level
    cdef double[::1] carry  # by node, as are the rest: exp(the parent's level − its own)
    cdef double[::1] information_0  # Σ w / S²
    cdef double[::1] information_1  # Σ w f / S²
    cdef double[::1] information_2  # Σ w f² / S²

    def __init__(self, Index n_links, Index n_nodes):
        self.by_link = np.zeros(n_links)
        self.carry = np.zeros(n_nodes)
        self.information_0 = np.zeros(n_nodes)
        self.information_1 = np.zeros(n_nodes)
        self.information_2 = np.zeros(n_nodes)

    cdef void copy(self, Risks other) noexcept nogil:
        copy_into(whole(self.by_link), whole(other.by_link))
        copy_into(whole(self.carry), whole(other.carry))
        copy_into(whole(self.information_0), whole(other.information_0))
        copy_into(whole(self.information_1), whole(other.information_1))
        copy_into(whole(self.information_2), whole(other.information_2))


@cython.final
cdef class RiskSets:
    """One sample's sums. Rows without a weight, such as those that pad a sample, have no links."""

    cdef const int64_t[:, :, ::1] all_links  # as in `TimeTree`, for each sample
    cdef const int64_t[::1] all_nodes
    cdef const int64_t[::1] parents
    cdef Index n_nodes

    cdef Index n_links
    cdef int64_t[::1] rows  # by link
    cdef int64_t[::1] nodes
    cdef double[::1] link_weights
    cdef Index n_events
    cdef int64_t[::1] event_links

    cdef Risks risks
    cdef Risks frozen
    cdef double[::1] counts  # by node, as are the rest: d
    cdef double[::1] event_weights  # d w
    cdef double[::1] levels
    cdef double[::1] at_risk  # R
    cdef double[::1] dying  # D
    cdef double[::1] hazard  # Σ w / S
    cdef double[::1] spared  # Σ w f / S: what a row is spared at the time of its own event

    def __init__(self, tree, Index n_samples, Index n_rows):
        self.n_nodes = len(tree.parents)
        self.parents = indices("parents", tree.parents, (None,), 0, self.n_nodes - 1)
        self.all_nodes = indices("nodes", tree.nodes, (None,), 0, self.n_nodes - 1)
        links = indices("links", tree.links, (2, n_samples, n_rows), 0, len(tree.nodes))
        self.all_links = links
        most_links = np.maximum(links[1] - links[0], 0).sum(axis=1).max()
        self.rows = np.zeros(most_links, np.int64)
        self.nodes = np.zeros(most_links, np.int64)
        self.link_weights = np.zeros(most_links)
        self.event_links = np.zeros(n_rows, np.int64)
        self.risks = Risks(most_links, self.n_nodes)
        self.frozen = Risks(most_links, self.n_nodes)
        self.counts = np.zeros(self.n_nodes)
        self.event_weights = np.zeros(self.n_nodes)
        self.levels = np.zeros(self.n_nodes)
        self.at_risk = np.zeros(self.n_nodes)
        self.dying = np.zeros(self.n_nodes)
        self.hazard = np.zeros(self.n_nodes)
        self.spared = np.zeros(self.n_nodes)

    cdef void take_sample(self, Index b, Vector y, Vector weights, Vector of_events) noexcept nogil:
        """List the sample's links, and count its events, which have weights of their own."""
        cdef Index i, first, link
        self.n_links = 0
        self.n_events = 0
        fill(whole(self.counts), 0.0)
        fill(whole(self.event_weights), 0.0)
        for i in range(y.size):
            first = self.all_links[0, b, i]
            if not (element(weights, i) > 0.0 and first < self.all_links[1, b, i]):
                continue
            if element(y, i) > 0.0:
                self.event_links[self.n_events] = self.n_links
                self.n_events += 1
                self.counts[self.all_nodes[first]] += 1.0
                self.event_weights[self.all_nodes[first]] += element(of_events, i)
            for link in range(first, self.all_links[1, b, i]):
                self.rows[self.n_links] = i
                self.nodes[self.n_links] = self.all_nodes[link]
                self.link_weights[self.n_links] = element(weights, i)
                self.n_links += 1

    cdef void set_levels(self, Vector eta) noexcept nogil:
        cdef Index link, node
        cdef double above
        fill(whole(self.levels), -INFINITY)
        for link in range(self.n_links):
            node = self.nodes[link]
            self.levels[node] = max(self.levels[node], element(eta, self.rows[link]))
        for node in reversed(range(self.n_nodes)):
            above = self.levels[self.parents[node]]
            self.levels[node] = max(self.levels[node], above)
            self.risks.carry[node] = above - self.levels[node] if above > -INFINITY else 0.0
        for node in range(self.n_nodes):
            self.risks.carry[node] = exp(self.risks.carry[node])

    cdef void set_risks(self, Vector eta) noexcept nogil:
        cdef Index link
        for link in range(self.n_links):
            self.risks.by_link[link] = element(eta, self.rows[link]) - self.levels[self.nodes[link]]
        for link in range(self.n_links):
            self.risks.by_link[link] = self.link_weights[link] * exp(self.risks.by_link[link])

    cdef void sum_by_time(self, Risks risks, Vector values) noexcept nogil:
        """Sum risk × `values` over each time's risk set, and over its events."""
        cdef Index event, link, node
        fill(whole(self.at_risk), 0.0)
        fill(whole(self.dying), 0.0)
        for link in range(self.n_links):
            self.at_risk[self.nodes[link]] += risks.by_link[link] * element(values, self.rows[link])
        for event in range(self.n_events):
            link = self.event_links[event]
            self.dying[self.nodes[link]] += risks.by_link[link] * element(values, self.rows[link])
        for node in reversed(range(self.n_nodes - 1)):
            self.at_risk[node] += risks.carry[node] * self.at_risk[self.parents[node]]

    cdef void sum_by_row(self, Risks risks, double[::1] out) noexcept nogil:
        """Sum risk × hazard over each row's times, less what its own event spares it."""
        cdef Index event, link, node
        fill(whole(out), 0.0)
        for node in range(self.n_nodes - 1):
            self.hazard[self.parents[node]] += risks.carry[node] * self.hazard[node]
        for link in range(self.n_links):
            out[self.rows[link]] += risks.by_link[link] * self.hazard[self.nodes[link]]
        for event in range(self.n_events):
            link = self.event_links[event]
            out[self.rows[link]] -= risks.by_link[link] * self.spared[self.nodes[link]]

    cdef inline void sum_over_ties(self, Index time) noexcept nogil:
        cdef Index k
        cdef double gone, inverse, increment
        cdef double hazard = 0.0, spared = 0.0
        cdef double information_0 = 0.0, information_1 = 0.0, information_2 = 0.0
        for k in range(<Index>self.counts[time]):
            gone = k / self.counts[time]
            inverse = 1.0 / (self.at_risk[time] - gone * self.dying[time])
            increment = self.event_weights[time] / self.counts[time] * inverse
            hazard += increment
            spared += increment * gone
            information_0 += increment * inverse
            information_1 += increment * inverse * gone
            information_2 += increment * inverse * gone * gone
        self.hazard[time] = hazard
        self.spared[time] = spared
        self.risks.information_0[time] = information_0
        self.risks.information_1[time] = information_1
        self.risks.information_2[time] = information_2

    cdef void expected_events(self, Vector eta, double[::1] out) noexcept nogil:
        """Write each row's weighted expected number of events.

        The score in η is weight × y − expected. With δ = 1 at the time of the row's own event,

            expected = r Σ_times Σ_k w (1 − δ f) / S,    over the times at which it is at risk
        """
        cdef Index node
        self.set_levels(eta)
        self.set_risks(eta)
        fill(whole(out), 1.0)
        self.sum_by_time(self.risks, whole(out))
        for node in range(self.n_nodes):
            self.sum_over_ties(node)
        self.sum_by_row(self.risks, out)

    cdef double log_likelihood(self, Vector eta) noexcept nogil:
        """Return log L, from the sums that `expected_events` has just made."""
        cdef Index event, k, link, time
        cdef double above_level, left
        cdef double total = 0.0
        for event in range(self.n_events):
            link = self.event_links[event]
            above_level = element(eta, self.rows[link]) - self.levels[self.nodes[link]]
            total += self.link_weights[link] * above_level
        for time in range(self.n_nodes):
            for k in range(<Index>self.counts[time]):
                left = self.at_risk[time] - k / self.counts[time] * self.dying[time]
                total -= self.event_weights[time] / self.counts[time] * log(left)
        return total

    cdef void hessian_product(self, Vector expected, Vector vector, double[::1] out) noexcept nogil:
        """Multiply `vector` by the frozen Hessian of −log L in η.

        That is the derivative of the expected events along v. With Rᵥ and Dᵥ the sums of r v,

            H v = expected v − r Σ_times Σ_k w (1 − δ f) (Rᵥ − f Dᵥ) / S²

        The second term has the form of the expected events, so the same two passes compute it.
        """
        cdef Index i, t
        cdef double at_risk, dying
        self.sum_by_time(self.frozen, vector)
        for t in range(self.n_nodes):
            at_risk = self.at_risk[t]
            dying = self.dying[t]
            self.hazard[t] = self.frozen.information_0[t] * at_risk
            self.hazard[t] -= self.frozen.information_1[t] * dying
            self.spared[t] = self.frozen.information_1[t] * at_risk
            self.spared[t] -= self.frozen.information_2[t] * dying
        self.sum_by_row(self.frozen, out)
        for i in range(vector.size):
            out[i] = element(expected, i) * element(vector, i) - out[i]


@cython.final
cdef class CoxFit(CoupledFit):
    cdef RiskSets sets

    def __init__(self, rows, n_columns, capacity):
        super().__init__(rows, n_columns, 0)
        self.sets = RiskSets(rows.constants, len(rows.y), self.n_rows)

    cdef void take_sample(self, Index b) noexcept nogil:
        Fit.take_sample(self, b)
        self.sets.take_sample(b, whole(self.y), whole(self.weights), whole(self.weights))

    cdef void update_rows(self) noexcept nogil:
        cdef Index i
        self.sets.expected_events(whole(self.eta), self.variance)
        for i in range(self.n_rows):
            self.residual[i] = self.weights[i] * self.y[i] - self.variance[i]

    cdef double loss(self) noexcept nogil:
        return -2.0 * self.sets.log_likelihood(whole(self.eta))

    cdef void freeze(self) noexcept nogil:
        Fit.freeze(self)
        self.sets.frozen.copy(self.sets.risks)

    cdef void curve(self, Vector column) noexcept nogil:
        self.sets.hessian_product(whole(self.frozen_variance), column, self.shift)

    cdef double steering_curvature(self, Index column, double diagonal) noexcept nogil:
        """Hold still a column that is constant in every risk set, as a resample's rare flag can be.

        Its Hessian's two terms cancel, so its step would be one rounding error over another.
        """
        Fit.curve(self, row(self.z, column))
        cdef double first_term = dot(row(self.z, column), whole(self.shift))
        return first_term if diagonal <= CANCELLED * first_term else diagonal


def risk_set_sums(tree, y, weights, event_weights, eta, vectors):
    """Return the `RiskSums` of one sample, with the Hessian times each of `vectors`."""
    cdef const double[::1] status = np.ascontiguousarray(y)
    cdef const double[::1] of_rows = contiguous("weights", weights, y.shape)
    cdef const double[::1] of_events = contiguous("event_weights", event_weights, y.shape)
    cdef const double[::1] predictor = contiguous("eta", eta, y.shape)
    cdef const double[:, ::1] given = contiguous("vectors", vectors, (None, len(y)))
    cdef RiskSets sets = RiskSets(tree._replace(links=tree.links[:, None]), 1, len(y))
    cdef double[::1] expected = np.empty(len(y))
    cdef double[:, ::1] products = np.empty(vectors.shape)
    cdef Index k
    with nogil:
        sets.take_sample(0, whole(status), whole(of_rows), whole(of_events))
        sets.expected_events(whole(predictor), expected)
        sets.frozen.copy(sets.risks)
        for k in range(given.shape[0]):
            sets.hessian_product(whole(expected), row(given, k), products[k])
    return samples.RiskSums(
        expected=expected.base,
        products=products.base,
        counts=sets.counts.base,
        event_weights=sets.event_weights.base,
        levels=sets.levels.base,
        at_risk=sets.at_risk.base,
        dying=sets.dying.base,
    )
