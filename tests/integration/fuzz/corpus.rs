use std::fs;

use crate::harness::checkout;

#[test]
fn every_parser_holds_on_its_seeds_and_on_what_fuzzing_found() {
    for (name, target) in grantry::fuzz::TARGETS {
        for file in fs::read_dir(checkout("fuzz/corpus").join(name)).unwrap() {
            let path = file.unwrap().path();
            println!("{}", path.display());
            target(&fs::read(path).unwrap());
        }
    }
}
