;; Loops over bytes that JavaScript cannot run 16 at a time. Each takes the offsets `at` and `end`, where
;; `end - at` is a positive multiple of 16.
(module
  (memory (export "memory") 1 1)

  ;; The number of line feeds.
  (func (export "countLineFeeds") (param $at i32) (param $end i32) (result i32)
    (local $count i32)
    (loop $next
      (local.set $count (i32.add (local.get $count)
        (i32.popcnt (i8x16.bitmask (i8x16.eq (v128.load (local.get $at)) (i8x16.splat (i32.const 10)))))))
      (br_if $next (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 16))) (local.get $end))))
    (local.get $count))

  ;; Adds to the word 300 after each one that word itself, and those 89, 117 and 155 after it. See crc.ts.
  (func (export "foldCrc32") (param $at i32) (param $end i32)
    (loop $next
      (v128.store offset=4800 (local.get $at)
        (v128.xor
          (v128.xor (v128.load offset=4800 (local.get $at)) (v128.load (local.get $at)))
          (v128.xor
            (v128.xor (v128.load offset=1424 (local.get $at)) (v128.load offset=1872 (local.get $at)))
            (v128.load offset=2480 (local.get $at)))))
      (br_if $next (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 16))) (local.get $end)))))

  ;; The same for 209, with 14, 39, 54 and 144.
  (func (export "foldCrc32c") (param $at i32) (param $end i32)
    (loop $next
      (v128.store offset=3344 (local.get $at)
        (v128.xor
          (v128.xor (v128.load offset=3344 (local.get $at)) (v128.load (local.get $at)))
          (v128.xor
            (v128.xor (v128.load offset=224 (local.get $at)) (v128.load offset=624 (local.get $at)))
            (v128.xor (v128.load offset=864 (local.get $at)) (v128.load offset=2304 (local.get $at))))))
      (br_if $next (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 16))) (local.get $end))))))
