//! The checkout has exactly the stored files, runs nothing, and changes only where a commit does.

use std::os::unix::fs::MetadataExt;

use super::*;

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_commit_rewrites_only_its_own_files_and_may_turn_a_folder_into_a_file() {
    let env = GitEnv::new();
    env.push_file("docs/deep/page.md", "text");
    let server = env.serve();
    let stamp = || {
        fs::metadata(env.path("data/git/checkout/config/main.yaml"))
            .map(|file| (file.ino(), file.ctime_nsec()))
    };
    let before = stamp().unwrap();

    let commit =
        env.push_after("git rm -qr docs; echo text > docs; chmod +x docs; git add -A; git commit -qm file");
    notify(&server);
    await_commit(&server, &commit);
    assert_eq!(env.read("data/git/checkout/docs"), "text\n");
    assert_ne!(fs::metadata(env.path("data/git/checkout/docs")).unwrap().mode() & 0o100, 0);
    assert_eq!(stamp().unwrap(), before);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn attributes_hooks_submodules_and_odd_names_neither_run_nor_block_the_commit() {
    let env = GitEnv::new();
    let marker = env.path("has-run");
    let touch = format!("touch {}", marker.display());
    env.write("home/hooks/reference-transaction", format!("#!/bin/sh\n{touch}\n"));
    env.shell("chmod +x ../home/hooks/*");
    let hooks = env.path("home/hooks");
    env.write(
        "home/.gitconfig",
        format!("[filter \"mark\"]\nsmudge = {touch}\n[core]\nhooksPath = {}\n", hooks.display()),
    );
    env.write("work/.gitattributes", "* filter=mark\n*.yaml export-ignore\n");
    env.push_version(2);
    // The tree `odd` has a link and a folder with one name, and names that no checkout can have.
    let commit = env.push_after(
        r#"file=$(echo text | git hash-object -w --stdin)
        link=$(printf ../config | git hash-object -w --stdin)
        inner=$(printf '100644 blob %s\tintruder.yaml\n' $file | git mktree)
        odd=$({ printf '040000 tree %s\t%s\n' $inner .git $inner .. $inner twin
            printf '120000 blob %s\ttwin\n' $link
            printf '100644 blob %s\t%0300d\n' $file 0
            printf '160000 commit %s\tmodule\n' $(git rev-parse HEAD); } | git mktree)
        root=$({ git ls-tree HEAD; printf '040000 tree %s\todd\n' $odd; } | git mktree)
        git update-ref HEAD $(git commit-tree -p HEAD -m odd $root)"#,
    );

    let home = env.path("home");
    let env = env.with_env("HOME", home.to_str().unwrap());
    let server = env.serve();
    assert_eq!(own_status(&server)["commit"], commit);
    assert_eq!(served_versions(&server), (2, 2));
    assert!(!marker.exists());
    assert_eq!(env.shell("find ../data -name intruder.yaml ! -path '*/odd/twin/*'"), "");
    assert_has(&server.log(), &["is left out"]);
}
