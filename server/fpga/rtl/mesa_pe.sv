// The processing element: the p and q branches, and the modular addition that joins them.
module mesa_pe #(
    parameter int Width  = 2048,
    parameter int Stages = 3,
    parameter int Digits = 1
) (
    input logic clk_i,
    input logic rst_i,

    input logic [mesa_pkg::key_bits(Width, Digits)-1:0] key_i,  // {n, q's constants, p's constants}
    input logic [                          2*Width-1:0] ciphertext_i,
    input logic                                         ciphertext_valid_i,
    input logic                                         short_i,

    // To and from the control unit.
    input  logic                       pre_i,
    input  logic                       post_i,
    input  logic [$clog2(2*Width)-1:0] index_i,
    input  logic                       step_i,
    input  logic                       settle_i,
    output logic                       base_free_o,
    output logic                       base_done_o,
    output logic                       quotient_valid_o,

    output logic [Width-1:0] plaintext_o,
    output logic             unmasked_o,  // the power is 1 modulo both primes
    output logic             short_o,     // it came from a short pass
    output logic             plaintext_valid_o,
    input  logic             plaintext_ready_i,

    output logic preprocessing_o,
    output logic exponentiating_o,
    output logic dividing_o
);
  localparam int BranchKeyBits = mesa_pkg::branch_key_bits(Width, Digits);

  logic [Width-1:0] n;
  assign n = key_i[2*BranchKeyBits+:Width];

  // The branches run in step, so their flags agree in all but `unmasked`.
  logic [1:0] base_free, base_done, quotient_valid, part_done, unmasked, is_short;
  logic [1:0] preprocessing, exponentiating, dividing;
  logic [Width-1:0] part[2];

  // The branches share this wide multiplexer.
  logic ciphertext_bit;
  assign ciphertext_bit = Digits == 1 && ciphertext_i[index_i];

  for (genvar i = 0; i < 2; i++) begin : g_branch
    mesa_branch #(
        .Width (Width),
        .Stages(Stages),
        .Digits(Digits)
    ) u_branch (
        .clk_i,
        .rst_i,
        .key_i           (key_i[i*BranchKeyBits+:BranchKeyBits]),
        .n_i             (n),
        .ciphertext_bit_i(ciphertext_bit),
        .ciphertext_i,
        .ciphertext_valid_i,
        .short_i,
        .pre_i,
        .post_i,
        .index_i         (index_i[$clog2(Width)-1:0]),
        .step_i,
        .settle_i,
        .base_free_o     (base_free[i]),
        .base_done_o     (base_done[i]),
        .quotient_valid_o(quotient_valid[i]),
        .quotient_ready_i(plaintext_valid_o && plaintext_ready_i),
        .part_o          (part[i]),
        .part_done_o     (part_done[i]),
        .unmasked_o      (unmasked[i]),
        .short_o         (is_short[i]),
        .preprocessing_o (preprocessing[i]),
        .exponentiating_o(exponentiating[i]),
        .dividing_o      (dividing[i])
    );
  end

  assign base_free_o = &base_free;
  assign base_done_o = &base_done;
  assign quotient_valid_o = &quotient_valid;
  assign unmasked_o = &unmasked;
  assign short_o = &is_short;
  assign preprocessing_o = &preprocessing;
  assign exponentiating_o = &exponentiating;
  assign dividing_o = &dividing;

  logic [Width:0] total;
  logic total_done;

  mesa_adder #(
      .Width(Width)
  ) u_add (
      .clk_i,
      .rst_i,
      .run_i (&part_done),
      .a_i   (part[0]),
      .b_i   (part[1]),
      .sum_o (total),
      .done_o(total_done)
  );

  mesa_judge #(
      .Width(Width)
  ) u_judge (
      .clk_i,
      .rst_i,
      .run_i    (total_done),
      .value_i  (total),
      .modulus_i(n),
      .residue_o(plaintext_o),
      .done_o   (plaintext_valid_o)
  );

endmodule
