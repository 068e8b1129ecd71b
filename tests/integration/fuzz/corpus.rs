//! Runs each fuzz target on its corpus: the seeds, and the inputs that fuzzing has found.

use std::fs;

use crate::harness::checkout;

#[test]
fn every_fuzz_target_passes_on_its_corpus() {
    for (name, target) in grantry::fuzz::TARGETS {
        for file in fs::read_dir(checkout("fuzz/corpus").join(name)).unwrap() {
            let path = file.unwrap().path();
            println!("{}", path.display());
            target(&fs::read(path).unwrap());
        }
    }
}
