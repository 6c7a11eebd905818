"use strict";

// Evaluates the description of a surrogate at one design, as portable/runtime.py does at many.
// A value in a formula is a number, a boolean, text, or an array for a curve.
const loadSurrogate = (() => {
  const SHARES = [0.025, 0.975];
  const WILD_DRAWS = 2;
  const SAME_DESIGN = 1e-6;

  const sum = (values) => values.reduce((total, x) => total + x, 0);
  const mean = (values) => sum(values) / values.length;
  const clip = (x, low, high) => Math.min(Math.max(x, low), high);
  const sorted = (values) => Float64Array.from(values).sort();

  function dot(a, b, length = a.length) {
    let total = 0;
    for (let i = 0; i < length; i++) total += a[i] * b[i];
    return total;
  }

  function equal(a, b) {
    if (typeof a === "string" || typeof b === "string") return a === b;
    return +a === +b || Math.abs(a - b) <= 1e-14 * Math.min(Math.abs(a), Math.abs(b));
  }

  const truth = (x) => +x !== 0;
  const toEven = (x) => (Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));

  // 0.3 / 0.1 as 3, and not as 2.9999999999999996.
  function snapped(x) {
    const whole = Math.round(x);
    return Math.abs(x - whole) <= Math.min(1e-12 * Math.abs(whole), 1e-6) ? whole : x;
  }

  function divmod(a, b) {
    const ratio = snapped(a / b);
    if (ratio % 1 === 0 && ratio !== 0 && (a % 1 !== 0 || b % 1 !== 0)) return [ratio, 0];
    const rest = a % b !== 0 && a % b < 0 !== b < 0 ? (a % b) + +b : a % b;
    return [Math.round((a - rest) / b), rest];
  }

  const OPERATORS = {
    Add: (a, b) => +a + +b,
    Sub: (a, b) => (equal(a, b) ? 0 : a - b),
    Mult: (a, b) => a * b,
    Div: (a, b) => a / b,
    FloorDiv: (a, b) => divmod(a, b)[0],
    Mod: (a, b) => divmod(a, b)[1],
    Pow: Math.pow,
    USub: (a) => -a,
    UAdd: (a) => +a,
    Not: (a) => !truth(a),
    And: (a, b) => truth(a) && truth(b),
    Or: (a, b) => truth(a) || truth(b),
    Eq: equal,
    NotEq: (a, b) => !equal(a, b),
    LtE: (a, b) => a < b || equal(a, b),
    GtE: (a, b) => a > b || equal(a, b),
    Lt: (a, b) => a < b && !equal(a, b),
    Gt: (a, b) => a > b && !equal(a, b),
  };

  // The other functions of numbers have the same names in Math.
  const MATHS = {
    radians: (x) => (x * Math.PI) / 180,
    degrees: (x) => (x * 180) / Math.PI,
    ln: Math.log,
    log: (x, base = Math.E) => Math.log(x) / Math.log(base),
    floor: (x) => Math.floor(snapped(+x)),
    ceil: (x) => Math.ceil(snapped(+x)),
    round: (x, digits = 0) => toEven(snapped(2 * x * 10 ** digits) / 2) / 10 ** digits,
  };

  const ON_CURVES = {
    "min/1": (y) => y.reduce((a, b) => Math.min(a, b)),
    "max/1": (y) => y.reduce((a, b) => Math.max(a, b)),
    "sum/1": sum,
    "mean/1": mean,
    "rms/1": (y) => Math.sqrt(dot(y, y) / y.length),
    "std/1": (y, centre = mean(y)) => Math.sqrt(mean(y.map((x) => (x - centre) ** 2))),
    "first/1": (y) => y[0],
    "last/1": (y) => y.at(-1),
    "integral/2": (y, x) => sum(x.map((at, i) => i && ((at - x[i - 1]) * (y[i] + y[i - 1])) / 2)),
    "interp/3": (at, x, y) => pointwise((place) => interpolated(place, x, y), [at]),
  };

  function lastNotAbove(x, place) {
    let found = 0;
    for (let step = 2 ** (31 - Math.clz32(x.length)); step >= 1; step /= 2) {
      const further = Math.min(found + step, x.length - 1);
      if (x[further] <= place) found = further;
    }
    return found;
  }

  function interpolated(place, x, y) {
    const left = lastNotAbove(x, place);
    const right = Math.min(left + 1, x.length - 1);
    const share = x[right] > x[left] ? clip((place - x[left]) / (x[right] - x[left]), 0, 1) : 0;
    return y[left] + share * (y[right] - y[left]);
  }

  function pointwise(operation, values) {
    const curve = values.find(Array.isArray);
    if (!curve) return operation(...values);
    return curve.map((_, i) => operation(...values.map((x) => (Array.isArray(x) ? x[i] : x))));
  }

  function call(name, values) {
    const whole = ON_CURVES[`${name}/${values.length}`];
    if (!whole) return pointwise(MATHS[name] ?? Math[name], values);
    return whole(...values.map((value) => pointwise(Number, [value])));
  }

  const STEPS = {
    constant: (value) => value,
    operator: (name, values) => pointwise(OPERATORS[name], values),
    function: call,
    choose: (_, values) => pointwise((test, a, b) => (truth(test) ? a : b), values),
    among: (_, values) => pointwise((x, ...options) => options.some((y) => equal(x, y)), values),
    list: (_, values) => values,
    point: (place, [curve]) => curve.at(place),
    range: ([start, end], [curve]) => curve.slice(start ?? 0, end ?? curve.length),
  };

  function run(program, inputs) {
    const done = [];
    for (const [kind, detail, ...places] of program.steps) {
      const values = places.map((place) => done[place]);
      done.push(kind === "input" ? inputs.get(detail) : STEPS[kind](detail, values));
    }
    return new Map(program.results.map(([name, place]) => [name, done[place]]));
  }

  const onlyResult = (program, inputs) => [...run(program, inputs).values()][0];

  function placeOf(variable, value, isActive) {
    const { choices, places } = variable;
    if (choices) return (choices.indexOf(value) + 0.5) / choices.length;
    const scaled = variable.log ? Math.log : Number;
    const [x, knots] = [scaled(value), variable.knots.map(scaled)];
    const left = Math.min(lastNotAbove(knots, x), knots.length - 2);
    const slope = (places[left + 1] - places[left]) / (knots[left + 1] - knots[left]);
    const found = places[left] + (x - knots[left]) * slope;
    return isActive ? found : clip(found || 0, 0, 1);
  }

  const KERNELS = {
    matern: (squares, r = Math.sqrt(5 * squares)) => (1 + r + (r * r) / 3) * Math.exp(-r),
    rbf: (squares) => Math.exp(-squares / 2),
  };

  // The rows of the lower factor, or null if the matrix is not positive definite.
  function cholesky(rows, jitter) {
    const factor = [];
    for (const [i, row] of rows.entries()) {
      const own = solved(factor, row.slice(0, i + 1));
      own[i] = Math.sqrt(own[i] + jitter - dot(own, own, i));
      if (!(own[i] > 0)) return null;
      factor.push(own);
    }
    return factor;
  }

  // In place, for as many entries as the factor has rows.
  function solved(factor, right) {
    factor.forEach((row, i) => (right[i] = (right[i] - dot(row, right, i)) / row[i]));
    return right;
  }

  function makeProcess(process, shared) {
    const { kernel } = process;
    const { points, levels, errors, ordered } = shared[process.data];
    const [target, profile] = [kernel.noise.length - 1, KERNELS[kernel.name]];

    function covariance(u, i, v, j) {
      let total = i === j ? kernel.offset : 0;
      for (let axis = 0; axis < u.length; axis++) {
        if (ordered[axis]) total += kernel.trend[i][j] * (u[axis] - 0.5) * (v[axis] - 0.5);
      }
      for (let term = 0; term < kernel.rates.length; term++) {
        let squares = 0;
        for (let axis = 0; axis < u.length; axis++) {
          const gap = Math.abs(u[axis] - v[axis]);
          squares += ((ordered[axis] ? gap : +(gap > SAME_DESIGN)) * kernel.rates[term][axis]) ** 2;
        }
        total += kernel.weights[term][i][j] * profile(squares);
      }
      return total;
    }

    function between(point, level, count = points.length) {
      const row = new Float64Array(count);
      for (let n = 0; n < count; n++) row[n] = covariance(point, level, points[n], levels[n]);
      return row;
    }

    const columnsOf = (rows) => rows[0].map((_, k) => Float64Array.from(rows, (row) => row[k]));
    if (process.weights) {
      const weights = columnsOf(process.weights);
      return (point, cross = between(point, target)) => ({ mean: weights.map((w) => dot(w, cross)) });
    }
    const rows = points.map((point, n) => between(point, levels[n], n + 1));
    rows.forEach((row, n) => (row[n] += kernel.noise[levels[n]] + errors[n]));
    let factor = null;
    for (const jitter of [0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2]) factor ??= cholesky(rows, jitter);
    const whitened = columnsOf(shared[process.values]).map((column) => solved(factor, column));
    return (point) => {
      const cross = solved(factor, between(point, target));
      const unknown = covariance(point, target, point, target) - dot(cross, cross);
      const variance = Math.max(unknown, 1e-12) + kernel.new_noise;
      return { mean: whitened.map((column) => dot(column, cross)), variance };
    };
  }

  function makePosterior(model, shared) {
    const [fit, subset] = [model.fit, model.subset].map((x) => x && makeProcess(x, shared));
    const plausible = model.plausible.map((process) => makeProcess(process, shared));

    function widening(point) {
      const [best, ...others] = plausible.map((process) => process(point));
      if (!best) return 1;
      const apart = (other) => mean(other.mean.map((x, k) => (x - best.mean[k]) ** 2));
      const spreads = sorted(others.map((other) => other.variance + apart(other)));
      return mean(spreads.map((x) => Math.min(x, spreads.at(-1 - WILD_DRAWS)))) / best.variance;
    }

    return (point) => {
      const found = { ...subset?.(point), ...fit(point) };
      return { mean: found.mean, variance: found.variance * widening(point) };
    };
  }

  function makePlain(model, shared) {
    const posterior = makePosterior(model, shared);

    function restored(value) {
      if (!model.warp) return value;
      const { tail, anchor, width } = model.warp;
      const depth = Math.expm1(clip(tail * value, 0, 50)) + Math.min(tail * value, 0);
      return anchor + tail * width * depth;
    }

    return (point) => {
      const found = posterior(point);
      const margin = model.quantile * Math.sqrt(found.variance);
      const ends = [0, -margin, margin].map((shift) => found.mean[0] + shift);
      return ends.map((end) => restored(model.centre + model.spread * end));
    };
  }

  // The first draw, and an interval that holds it and most of those that are defined.
  function endsOf(draws) {
    if (Array.isArray(draws[0])) {
      const ends = draws[0].map((_, point) => endsOf(draws.map((curve) => curve[point])));
      return [0, 1, 2].map((end) => ends.map((each) => each[end]));
    }
    const [first, ordered] = [+draws[0], sorted(draws.map(Number).filter(Number.isFinite))];
    const [low, high] = SHARES.map((share) => {
      const place = share * (ordered.length - 1);
      const [below, above] = [ordered[Math.floor(place)], ordered[Math.ceil(place)]];
      return below + (place % 1) * (above - below);
    });
    return [first, first < low ? first : low, first > high ? first : high];
  }

  // For each draw, the [name, value] of each of the part's sources.
  function makePart(part, shared, caution, isOnlySource) {
    const posterior = makePosterior(part, shared);
    const across = part.centres.map((_, column) => part.axes.map((axis) => axis[column]));
    const spread = (scores) => across.map((axis) => dot(axis, scores));
    const half = part.errors.map((scores) => spread(scores).map((x) => caution * x));
    let patterns = [across.map(() => 0), ...half, ...half.map((errors) => errors.map((x) => -x))];
    if (isOnlySource) patterns = endsOf(patterns);
    return (point) => {
      const found = posterior(point);
      const [middle, deviation] = [spread(found.mean), Math.sqrt(found.variance)];
      return patterns.map((errors) => {
        const columns = errors.map((error, i) => {
          const value = part.centres[i] + part.size * (middle[i] + deviation * error);
          return part.knees ? part.knees[i] * Math.sinh(clip(value, -300, 300)) : value;
        });
        const source = (start, end, isCurve) => (isCurve ? columns.slice(start, end) : columns[start]);
        return part.sources.map(([name, ...place]) => [name, source(...place)]);
      });
    };
  }

  function makeDrawn(model, shared) {
    const isSource = model.program.steps.length === 1;
    const parts = model.parts.map((key) => makePart(shared[key], shared, model.caution, isSource));
    return (point, values) => {
      const each = parts.map((part) => part(point));
      const draws = each[0].map((_, draw) => {
        const inputs = new Map([...values, ...each.flatMap((sources) => sources[draw])]);
        for (const [name, low, high] of model.limits) {
          inputs.set(name, pointwise((x) => clip(x, low, high), [inputs.get(name)]));
        }
        return onlyResult(model.program, inputs);
      });
      return isSource ? draws : endsOf(draws);
    };
  }

  const makeExact = (model) => (_, values) => Array(3).fill(+onlyResult(model.program, values));
  const MODELS = { exact: makeExact, plain: makePlain, drawn: makeDrawn };

  return ({ space, shared }) => ({
    start: new Map(space.start),

    // From a value for each variable to the design: all values, and what is inactive or broken.
    design(given) {
      const values = run(space.values, given);
      const [inactive, broken] = [space.active, space.constraints].map((program) =>
        [...run(program, given)].filter(([, holds]) => !truth(holds)).map(([name]) => name),
      );
      const place = (v) => placeOf(v, values.get(v.name), !inactive.includes(v.name));
      return { values, inactive, broken, point: space.variables.map(place) };
    },

    // A function from a design to [prediction, low, high]. Making it is the slow part.
    prepare(model) {
      const predict = MODELS[model.kind](model, shared);
      const known = model.results ? shared[model.results.points] : [];
      return ({ point, values }) => {
        const isSame = (other) => other.every((x, axis) => Math.abs(x - point[axis]) <= SAME_DESIGN);
        const row = known.findIndex(isSame);
        return row < 0 ? predict(point, values) : Array(3).fill(model.results.values[row]);
      };
    },
  });
})();
