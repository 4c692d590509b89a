//! The list decoder as the textbook gives it: floating point, one bit at a time, a full sort at
//! each. The fast decoders are tested against it.

use super::code::PolarCode;

/// One way of decoding a subtree.
struct Path {
    /// The path that it continues, among those that entered the subtree.
    parent: usize,
    /// The sum of the LLRs that its decisions go against.
    metric: f64,
    /// The subtree's codeword.
    bits: Vec<bool>,
}

/// The `list` surviving mother codewords, packed, each with its metric; the likeliest first.
pub(super) fn decode(code: &PolarCode, llrs: &[f32], list: usize) -> Vec<(f64, Vec<u64>)> {
    let matching = &code.matching;
    let mut mother = vec![0.0; matching.mother];
    mother[matching.sent.end..].fill(1e60);
    for (position, &llr) in matching.sent.clone().cycle().zip(llrs) {
        if !llr.is_nan() {
            mother[position] += f64::from(llr.clamp(f32::MIN, f32::MAX));
        }
    }
    let mut paths = subtree(code, list, 0, &[0.0], &[mother]);
    paths.sort_by(|a, b| a.metric.total_cmp(&b.metric));
    let pack = |bits: &[bool]| bits.iter().rfold(0, |word, &on| word << 1 | u64::from(on));
    paths
        .iter()
        .map(|path| (path.metric, path.bits.chunks(64).map(pack).collect()))
        .collect()
}

fn subtree(
    code: &PolarCode,
    list: usize,
    start: usize,
    metrics: &[f64],
    llrs: &[Vec<f64>],
) -> Vec<Path> {
    let half = llrs[0].len() / 2;
    if half == 0 {
        let frozen = code.information[start / 64] >> (start % 64) & 1 == 0;
        return leaf(frozen, list, metrics, llrs);
    }
    let min_sum = |a: f64, b: f64| a.abs().min(b.abs()) * a.signum() * b.signum();
    let left_llrs: Vec<Vec<f64>> = llrs
        .iter()
        .map(|l| (0..half).map(|i| min_sum(l[i], l[half + i])).collect())
        .collect();
    let left = subtree(code, list, start, metrics, &left_llrs);

    let given_left = |path: &Path| {
        let l = &llrs[path.parent];
        (0..half)
            .map(|i| l[half + i] + if path.bits[i] { -l[i] } else { l[i] })
            .collect()
    };
    let right_llrs: Vec<Vec<f64>> = left.iter().map(given_left).collect();
    let metrics: Vec<f64> = left.iter().map(|path| path.metric).collect();
    subtree(code, list, start + half, &metrics, &right_llrs)
        .into_iter()
        .map(|right| {
            let left = &left[right.parent];
            let sums = left.bits.iter().zip(&right.bits).map(|(a, b)| a ^ b);
            Path {
                parent: left.parent,
                metric: right.metric,
                bits: sums.chain(right.bits.iter().copied()).collect(),
            }
        })
        .collect()
}

fn leaf(frozen: bool, list: usize, metrics: &[f64], llrs: &[Vec<f64>]) -> Vec<Path> {
    let choices: &[bool] = if frozen { &[false] } else { &[false, true] };
    let mut paths = Vec::new();
    for (parent, (metric, llr)) in metrics.iter().zip(llrs).enumerate() {
        paths.extend(choices.iter().map(|&bit| Path {
            parent,
            metric: metric + if bit { llr[0] } else { -llr[0] }.max(0.0),
            bits: vec![bit],
        }));
    }
    paths.sort_by(|a, b| a.metric.total_cmp(&b.metric));
    paths.truncate(list);
    paths
}
