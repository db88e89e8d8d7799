//! The order in which to try the readings of several columns together.

/// Each try hashes all the rows, so large data gets few.
const BYTES_TO_HASH: usize = 1 << 30;
const FEWEST_TRIES: usize = 16;
const MOST_TRIES: usize = 4096;

/// `counts` says how many readings each column has. One export changes all its columns of a kind alike, so the
/// choices that treat all alike come first.
pub fn choices(counts: Vec<usize>, bytes: usize) -> impl Iterator<Item = Vec<usize>> {
    let most = counts.iter().copied().max().unwrap_or(1);
    let alike: Vec<Vec<_>> = (0..most).map(|nth| counts.iter().map(|count| nth.min(count - 1)).collect()).collect();
    let all = (0..).map_while(move |mut number: usize| {
        let digit = |count: &usize| {
            let digit = number % count;
            number /= count;
            digit
        };
        let choice: Vec<_> = counts.iter().map(digit).collect();
        (number == 0).then_some(choice)
    });
    let others = all.filter({
        let alike = alike.clone();
        move |choice| !alike.contains(choice)
    });
    alike.into_iter().chain(others).take((BYTES_TO_HASH / bytes.max(1)).clamp(FEWEST_TRIES, MOST_TRIES))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_choice_comes_once_and_the_plainest_first() {
        let all: Vec<_> = choices(vec![2, 1, 3], 0).collect();
        assert_eq!(all, [[0, 0, 0], [1, 0, 1], [1, 0, 2], [1, 0, 0], [0, 0, 1], [0, 0, 2]]);
        assert_eq!(choices(Vec::new(), 0).count(), 1);
        assert_eq!(choices(vec![2; 40], usize::MAX).count(), FEWEST_TRIES);
    }
}
