"""Models whose groups share a few variables, or whose components can be exchanged."""

DRAW = "def draw(k) = mod(43758.5453*sin(12.9898*k), 1)\n"

SCENARIOS = """param S = 16 var size in [0, 6] var y[S] in [0, 6] var z[S] in [0, 1]
    minimize 3*sqrt(size + 1) + mean(3 + sin(3*y*(1 + z)*size/6 + (1..S)) + (y - size)^2 + z^2)"""


def signals(count):
    """Ringing signals with one decay rate, and no noise."""
    return f"""{DRAW} param G = {count} param t = (0..39)/5
    param y = [(1 + draw(g))*exp(-0.2*t)*sin((1 + 12*draw(g + 0.3))*t) for g in 1..G]
    var a[G] in [0, 5] var w[G] in [0.5, 14] var k in [0, 2]
    minimize sum(sum((a[g]*exp(-k*t)*sin(w[g]*t) - y[g])^2) for g in 1..G)"""


def sites(count, each):
    """One decay rate for all, a drift for each site, and a frequency for each signal."""
    return f"""{DRAW} param S = {count} param G = {each} param t = (0..39)/5
    def signal(k, d, w) = exp(-k*t)*sin(w*t) + d*t
    var w[S, G] in [0.5, 14] var d[S] in [-1, 1] var k in [0, 2]
    minimize sum(sum((signal(k, d[s], w[s, g])
        - signal(0.2, draw(s) - 0.5, 1 + 12*draw(s + g/77)))^2) for s in 1..S for g in 1..G)"""


def blocks(members, size, conflict=0.0):
    """Rotated Rastrigin functions of 12 variables each, whose numbers from 1 are `members`."""
    return f"""{DRAW} param M = {members} param shift = 6*draw(1..{size}) - 3
    param R = [[sqrt(2/12)*cos(pi*(i - 0.5)*(j - 0.5)/12) for j in 1..12] for i in 1..12]
    var x[{size}] in [-5, 5]
    def rastrigin(v) = sum(v^2 + 10 - 10*cos(2*pi*v))
    minimize sum(rastrigin(R @ ((x - shift)[M[k]] + {conflict}*(draw(12*k + (1..12) + 0.5) - 0.5)))
        for k in 1..len(M))"""


def tones(count):
    """So many tones in one signal, with no noise."""
    return f"""{DRAW} param K = {count} param t = 0..149
    param pitch = 0.02 + 0.46*((1..K) - 0.7*draw((1..K) + 0.3))/K
    param y = sum((1 + draw(k))*sin(2*pi*pitch[k]*t + k) for k in 1..K)
    var f[K] in [0, 0.5] var a[K], b[K]
    minimize sum((sum(a[k]*sin(2*pi*f[k]*t) + b[k]*cos(2*pi*f[k]*t) for k in 1..K) - y)^2)"""
