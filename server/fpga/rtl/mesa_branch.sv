// One CRT branch: from a ciphertext c to its part of the plaintext, L(c^(p-1) mod p^2) t mod n.
//
//   preprocessing -> ME -> ... -> ME -> divider -> MM_B -> judgment
//
// The two kinds of build differ in how they get the power, and in what they give MM_B.
module mesa_branch #(
    parameter int Width  = 2048,
    parameter int Stages = 3,
    parameter int Digits = 1
) (
    input logic clk_i,
    input logic rst_i,

    input logic [mesa_pkg::branch_key_bits(Width, Digits)-1:0] key_i,
    input logic [                                   Width-1:0] n_i,

    // One digit takes the ciphertext bit by bit, and two digits take it whole.
    input logic               ciphertext_bit_i,
    input logic [2*Width-1:0] ciphertext_i,
    input logic               ciphertext_valid_i,
    input logic               short_i,

    // To and from the control unit.
    input  logic                     pre_i,
    input  logic                     post_i,
    input  logic [$clog2(Width)-1:0] index_i,  // the bit that postprocessing fetches
    input  logic                     step_i,
    input  logic                     settle_i,
    output logic                     base_free_o,
    output logic                     base_done_o,
    output logic                     quotient_valid_o,
    input  logic                     quotient_ready_i,

    output logic [Width-1:0] part_o,
    output logic             part_done_o,
    output logic             unmasked_o,   // the power is 1 modulo p
    output logic             short_o,      // the part is from a short pass

    output logic preprocessing_o,
    output logic exponentiating_o,
    output logic dividing_o
);
  localparam int QuotientBits = mesa_pkg::quotient_bits(Width, Digits);

  logic [Width/2-1:0] prime;
  logic [Width/2+QuotientBits-1:0] dividend;
  logic [QuotientBits-1:0] quotient;
  logic power_valid, power_ready;

  logic [Width-1:0] factor, modulus;
  logic [Width:0] product;
  logic serial_q, product_done;

  if (Digits == 1) begin : g_one_digit
    // The ME units work modulo M, the multiple of p^2 whose low word is -1. Their power is
    // therefore too large by a multiple of p^2, and its quotient by a multiple of p. Since q
    // divides t, that vanishes modulo n.
    logic [Width-1:0] square;  // p^2
    logic [Width-1:0] scaled;  // (M + 1) / 2^16
    logic [Width-1:0] one;  // R_H mod p^2
    logic [Width-1:0] y;  // 2^(2 Width) R_H mod p^2
    logic [Width-1:0] t;  // 2^QuotientBits t mod n
    logic unused_inputs;
    assign {t, y, one, scaled, square, prime} = key_i;
    assign unused_inputs = ^{ciphertext_i, ciphertext_valid_i, short_i};
    assign short_o = 1'b0;

    // MM_B preprocesses too.
    assign preprocessing_o = pre_i;
    assign factor = post_i ? t : y;
    assign modulus = post_i ? n_i : square;
    always_ff @(posedge clk_i) serial_q <= post_i ? quotient[index_i] : ciphertext_bit_i;

    // The base, c R_H mod p^2, waits here for the first ME unit, so that MM_B need not.
    logic [Width:0] base_q;
    logic base_valid_q, base_ready;
    assign base_free_o = !base_valid_q;
    assign base_done_o = pre_i && product_done;

    always_ff @(posedge clk_i) begin
      if (rst_i) begin
        base_q <= '0;
        base_valid_q <= 1'b0;
      end else if (base_done_o) begin
        base_q <= product;
        base_valid_q <= 1'b1;
      end else if (base_ready) begin
        base_valid_q <= 1'b0;
      end
    end

    mesa_power #(
        .Width (Width),
        .Stages(Stages)
    ) u_power (
        .clk_i,
        .rst_i,
        .exponent_i({prime[Width/2-1:1], 1'b0}),
        .scaled_i  (scaled),
        .one_i     (one),
        .base_i    (base_q),
        .valid_i   (base_valid_q),
        .ready_o   (base_ready),
        .power_o   (dividend),
        .valid_o   (power_valid),
        .ready_i   (power_ready),
        .busy_o    (exponentiating_o)
    );
  end else begin : g_two_digits
    // The ME units work on pairs modulo P^2, where P = s p has -1 for its low word. Their power is
    // low - high P = 1 + L p modulo p^2. So L = low / p - high s, and the quotient has only 18 bits.
    // MM_B takes it and then `high`, each with a constant of its own for each kind of pass.
    localparam int Bits = mesa_pkg::half_bits(Width);
    localparam int CountBits = mesa_pkg::WindowCountBits;

    // docs/fpga.md defines these.
    logic [Width/2-1:0] scaled, full_windows, short_windows;
    logic [Width/2+31:0] entry_low, entry_high;
    logic [Width-1:0] full_t_quotient, full_t_high, short_t_quotient, short_t_high;
    logic [31:0] short_count;
    logic unused_inputs;
    assign {short_count, short_t_high, short_t_quotient, short_windows, full_t_high,
            full_t_quotient, entry_high, entry_low, scaled, full_windows, prime} = key_i;
    assign unused_inputs = ^{ciphertext_bit_i, short_count[31:CountBits],
                             entry_high[Width/2+31:Bits], entry_low[Width/2+31:Bits]};
    assign base_free_o = 1'b0;

    logic [Bits-1:0] high, high_q;
    logic power_is_short, is_high_q;

    mesa_pair_power #(
        .Width (Width),
        .Stages(Stages)
    ) u_power (
        .clk_i,
        .rst_i,
        .exponents_i    ({short_windows, full_windows}),
        .short_windows_i(short_count[CountBits-1:0]),
        .scaled_i       (scaled),
        .entry_i        ({entry_high[Bits-1:0], entry_low[Bits-1:0]}),
        .ciphertext_i,
        .short_i,
        .valid_i        (ciphertext_valid_i),
        .taken_o        (base_done_o),
        .power_o        ({high, dividend}),
        .short_o        (power_is_short),
        .valid_o        (power_valid),
        .ready_i        (power_ready),
        .preprocessing_o,
        .busy_o         (exponentiating_o)
    );

    logic [Bits+QuotientBits-1:0] serial;
    assign serial = {high_q, quotient};
    assign modulus = n_i;
    assign factor = short_o ? (is_high_q ? short_t_high : short_t_quotient)
        : (is_high_q ? full_t_high : full_t_quotient);

    always_ff @(posedge clk_i) begin
      if (rst_i) {short_o, high_q} <= '0;
      else if (power_valid && power_ready) {short_o, high_q} <= {power_is_short, high};
      serial_q  <= serial[index_i];
      is_high_q <= index_i >= $bits(index_i)'(QuotientBits);
    end
  end

  // L(x) = (x - 1) / p: the remainder takes the 1.
  mesa_divider #(
      .DivisorBits (Width / 2),
      .QuotientBits(QuotientBits)
  ) u_divider (
      .clk_i,
      .rst_i,
      .divisor_i   (prime),
      .dividend_i  (dividend),
      .valid_i     (power_valid),
      .ready_o     (power_ready),
      .quotient_o  (quotient),
      .leaves_one_o(unmasked_o),
      .valid_o     (quotient_valid_o),
      .ready_i     (quotient_ready_i),
      .busy_o      (dividing_o)
  );

  mesa_mm_b #(
      .Width(Width)
  ) u_mm_b (
      .clk_i,
      .rst_i,
      .clear_i  (!pre_i && !post_i),
      .step_i,
      .settle_i,
      .a_i      (serial_q),
      .b_i      (factor),
      .modulus_i(modulus),
      .product_o(product),
      .done_o   (product_done)
  );

  mesa_judge #(
      .Width(Width)
  ) u_judge (
      .clk_i,
      .rst_i,
      .run_i    (post_i && product_done),
      .value_i  (product),
      .modulus_i(n_i),
      .residue_o(part_o),
      .done_o   (part_done_o)
  );

endmodule
