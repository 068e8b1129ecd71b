//! Calls SQLite directly, because a driver's threads and channels would be measured too.

use std::{
    ffi::{CStr, c_int},
    ptr, slice,
};

use libsqlite3_sys as ffi;

use crate::Result;

/// A connection with one prepared statement. It lasts as long as the process, so it is never closed.
pub struct Connection {
    database: *mut ffi::sqlite3,
    statement: *mut ffi::sqlite3_stmt,
}

// SAFETY: SQLite lets a connection move between threads, and every use takes `&mut self`.
unsafe impl Send for Connection {}

impl Connection {
    pub fn open(path: &CStr, setup: &CStr, statement: &CStr) -> Result<Self> {
        let mut this = Self { database: ptr::null_mut(), statement: ptr::null_mut() };
        let flags = ffi::SQLITE_OPEN_READWRITE | ffi::SQLITE_OPEN_CREATE | ffi::SQLITE_OPEN_NOMUTEX;
        // SAFETY: the path ends with a NUL, and the handle is written to a valid place.
        check(unsafe { ffi::sqlite3_open_v2(path.as_ptr(), &mut this.database, flags, ptr::null()) })?;
        this.execute(setup)?;
        // SAFETY: likewise, and the connection is open.
        check(unsafe {
            ffi::sqlite3_prepare_v2(
                this.database,
                statement.as_ptr(),
                -1,
                &mut this.statement,
                ptr::null_mut(),
            )
        })?;
        Ok(this)
    }

    pub fn execute(&mut self, sql: &CStr) -> Result<()> {
        // SAFETY: the connection is open, and the text ends with a NUL.
        check(unsafe {
            ffi::sqlite3_exec(self.database, sql.as_ptr(), None, ptr::null_mut(), ptr::null_mut())
        })
    }

    /// Runs the statement, and returns the first column of its first row.
    pub fn run(&mut self, parameters: &[&[u8]]) -> Result<Option<Vec<u8>>> {
        for (index, value) in (1..).zip(parameters) {
            let (start, length) = (value.as_ptr().cast(), value.len().try_into()?);
            // SAFETY: the statement is prepared, and SQLite copies the value.
            check(unsafe {
                ffi::sqlite3_bind_blob(self.statement, index, start, length, ffi::SQLITE_TRANSIENT())
            })?;
        }
        // SAFETY: the statement is prepared, and the column is copied before the reset frees it.
        unsafe {
            let column = (ffi::sqlite3_step(self.statement) == ffi::SQLITE_ROW)
                .then(|| ffi::sqlite3_column_blob(self.statement, 0).cast::<u8>())
                .filter(|start| !start.is_null())
                .map(|start| {
                    slice::from_raw_parts(start, ffi::sqlite3_column_bytes(self.statement, 0) as usize)
                        .to_vec()
                });
            // This repeats the error of the step.
            check(ffi::sqlite3_reset(self.statement)).map(|()| column)
        }
    }
}

fn check(code: c_int) -> Result<()> {
    if code == ffi::SQLITE_OK { Ok(()) } else { Err(ffi::Error::new(code).into()) }
}
