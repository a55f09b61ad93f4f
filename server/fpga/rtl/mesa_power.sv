// The exponentiation pipeline: ME units in a row, each with one segment of the exponent.
//
// Takes a base in Montgomery form, below 2M. Gives its power in plain form, also below 2M.
module mesa_power #(
    parameter int Width  = 2048,
    parameter int Stages = 3
) (
    input logic clk_i,
    input logic rst_i,

    input logic [Width/2-1:0] exponent_i,
    input logic [  Width-1:0] scaled_i,    // (M + 1) / 2^16
    input logic [  Width-1:0] one_i,       // 1 in Montgomery form

    input  logic [Width:0] base_i,
    input  logic           valid_i,
    output logic           ready_o,

    output logic [Width+16:0] power_o,
    output logic              valid_o,
    input  logic              ready_i,

    output logic busy_o  // the first unit is at work
);
  localparam int WordBits = mesa_pkg::WordBits;
  localparam int DigitBits = mesa_pkg::DigitBits;
  localparam int Words = mesa_pkg::words(Width);
  localparam int PowerBits = Width + 17;

  // One step a bit, and a last one that leaves Montgomery form. Leading zeros fill the rest.
  localparam int Steps = (Width / 2 + 1 + Stages - 1) / Stages;
  logic [Stages*Steps-1:0] schedule;
  assign schedule = (Stages * Steps)'({exponent_i, 1'b0});

  // The ladder's state between the units.
  logic [Words*DigitBits-1:0] s[Stages+1], z[Stages+1];
  logic [Stages:0] valid, ready;
  logic [Stages-1:0] busy;

  assign s[0] = (Words * DigitBits)'(one_i);
  assign z[0] = (Words * DigitBits)'(base_i);
  assign valid[0] = valid_i;
  assign ready_o = ready[0];
  assign busy_o = busy[0];

  for (genvar i = 0; i < Stages; i++) begin : g_stage
    mesa_me #(
        .Words(Words),
        .Steps(Steps)
    ) u_me (
        .clk_i,
        .rst_i,
        .last_i   (i == Stages - 1),
        .segment_i(schedule[(Stages-1-i)*Steps+:Steps]),
        .scaled_i,
        .s_i      (s[i]),
        .z_i      (z[i]),
        .valid_i  (valid[i]),
        .ready_o  (ready[i]),
        .s_o      (s[i+1]),
        .z_o      (z[i+1]),
        .valid_o  (valid[i+1]),
        .ready_i  (ready[i+1]),
        .busy_o   (busy[i])
    );
  end

  // Back to binary: add each digit's spare bit to the word above.
  logic [Words*WordBits-1:0] words, carries;
  logic [Words-1:0] spare_bits;
  assign {spare_bits, words} = s[Stages];

  always_comb begin
    carries = '0;
    for (int j = 1; j < Words; j++) carries[j*WordBits] = spare_bits[j-1];
  end

  logic unused_carry;

  mesa_adder #(
      .Width(PowerBits)
  ) u_carries (
      .clk_i,
      .rst_i,
      .run_i (valid[Stages]),
      .a_i   (PowerBits'(words)),
      .b_i   (PowerBits'(carries)),
      .sum_o ({unused_carry, power_o}),
      .done_o(valid_o)
  );

  assign ready[Stages] = valid_o && ready_i;

  logic unused_bits;
  assign unused_bits = ^{busy, spare_bits[Words-1], words >> PowerBits, carries >> PowerBits};

endmodule
